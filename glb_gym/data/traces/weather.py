"""Wet bulb and on-site water from a table of weather."""

import re

import numpy as np

from glb_gym.data.conversions import Floats, cooling_tower_water, relative_humidity, wet_bulb
from glb_gym.data.traces.columns import Signal, column_unit, read_column
from glb_gym.data.traces.job import Job
from glb_gym.data.traces.text import listed, quoted
from glb_gym.data.traces.units import PERCENT, Unit

WET_BULB = r".*(wetbulb|feuchtkugel).*|(twb|wbt)[cfk]?"
_DRY_BULB = r"tmp[fc]|t2m[cfk]?|.*(temp|drybulb).*"
_NOT_DRY_BULB = "wetbulb|dew|apparent|feel|soil|surface|water|max|min|hpa|attempt|(80|120|180)m"
_HUMIDITY = r"relh|rh(2m|pct|percent)?|(?!.*(specific|absolute|ratio|hpa)).*(humidity|feuchte).*"
_DEW_POINT = r"dwp[fc]|.*(dewpoint|taupunkt).*"


def has_weather(job: Job) -> bool:
    """Tell whether the table has a temperature."""
    return bool(job.columns(WET_BULB) or _dry_bulbs(job))


def is_weather(job: Job, name: str) -> bool:
    """Tell whether a column is a wet or a dry bulb."""
    return name in job.columns(WET_BULB) + _dry_bulbs(job)


def read_weather(job: Job, column: str | None) -> Signal:
    """Return each row's wet bulb or, for water, a cooling tower's use at that wet bulb."""
    name = column or _one(job, job.columns(WET_BULB) or _dry_bulbs(job))
    unit = column_unit(job, name, "wet_bulb")
    values, names = read_column(job, name, unit), [name]
    if name in _dry_bulbs(job):
        humidity, other = _humidity(job, name, values)
        values, names = wet_bulb(values, humidity, job.options.pressure), [name, other]
        job.note(f"The wet bulb was computed with PsychroLib at {job.options.pressure:,.0f} Pa.")
    if job.kind == "wet_bulb":
        return Signal(values, ", ".join(names), unit, instants=True)
    curve = job.options.cooling_curve
    job.note(f"On-site water was estimated from the wet bulb by the cooling curve {curve!r}.")
    return Signal(
        cooling_tower_water(values, curve),
        ", ".join(names),
        Unit(unit.name, "water", "m³/MWh"),
        instants=True,
        water_scope="on-site",
    )


def _dry_bulbs(job: Job) -> list[str]:
    keys = job.table.keys
    return [name for name in job.columns(_DRY_BULB) if not re.search(_NOT_DRY_BULB, keys[name])]


def _one(job: Job, names: list[str]) -> str:
    """Return the one column of a quantity. ASOS may give the same one in both °F and °C."""
    if len(names) > 1 and not all(
        re.fullmatch("(tmp|dwp)[fc]", job.table.keys[each]) for each in names
    ):
        raise job.table.error(
            f"several columns could give the weather: {listed(names)}. Choose the temperature "
            "with select, and leave one column of humidity in the file."
        )
    return names[0]


def _humidity(job: Job, dry_name: str, dry_bulb: Floats) -> tuple[Floats, str]:
    if names := job.columns(_HUMIDITY):
        name = _one(job, names)
        percent = read_column(job, name, PERCENT)
        if "%" not in name and (percent > 0).any() and not (percent > 1.1).any():
            job.note(f"{quoted(name)} never exceeds 1, so it was read as a fraction.")
            percent = percent * 100
        return np.minimum(percent, 100), name
    if names := job.columns(_DEW_POINT):
        name = _one(job, names)
        dew_point = read_column(job, name, column_unit(job, name, "wet_bulb"))
        return relative_humidity(dry_bulb, dew_point), name
    raise job.table.error(
        f"{quoted(dry_name)} is a dry bulb, and the wet bulb also needs the relative humidity or "
        'the dew point. Download one too or, if this is a wet bulb, put "wet bulb" in its name.'
    )
