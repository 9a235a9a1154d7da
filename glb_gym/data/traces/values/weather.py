"""Wet bulb and on-site water from a table of weather."""

import numpy as np
import pandas as pd

from glb_gym.data.conversions import (
    SEA_LEVEL_PASCALS,
    Floats,
    cooling_tower_water,
    humidity_from_specific,
    relative_humidity,
    wet_bulb,
)
from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.names import has_word, says
from glb_gym.data.traces.text import listed, quoted
from glb_gym.data.traces.values.columns import RowValues, column_unit, read_column
from glb_gym.data.traces.values.numerals import read_numbers
from glb_gym.data.traces.values.units import PERCENT, Unit

_HOTTEST_WET_BULB = 40.0
_PASCALS = ((30_000, 120_000, 1.0), (300, 1200, 100.0), (50, 120, 1000.0), (15, 33, 3386.389))
"""Air pressures in Pa, hPa, kPa and inHg cannot be mistaken for each other: range and size."""


def temperatures(job: ReadJob) -> list[str]:
    """Return the table's wet bulbs and dry bulbs."""
    return job.role("wet_bulb") + job.role("dry_bulb")


def read_weather(job: ReadJob, column: str | None) -> RowValues:
    """Return each row's wet bulb or, for water, a cooling tower's use at that wet bulb."""
    wet = [] if "dry_bulb" in job.options.roles.values() else job.role("wet_bulb")
    name = column or _one(job, "wet_bulb" if wet else "dry_bulb")
    unit = column_unit(job, name, "wet_bulb")
    values, names = read_column(job, name, unit), [name]
    if name not in job.role("wet_bulb") and (
        name in job.role("dry_bulb") or says(name, "dry_bulb")
    ):
        pressure = _pressure(job)
        humidity, other = _humidity(job, name, values, pressure)
        values, names = wet_bulb(values, humidity, pressure), [name, other]
    elif name not in job.role("wet_bulb"):
        mend = (
            f'If it is the air temperature, set roles={{"{name}": "dry_bulb"}} and give the '
            'column of relative humidity the role "humidity"; if not, the role "wet_bulb".'
        )
        if job.role("humidity") or job.role("dew_point"):
            raise job.table.error(f"nothing says whether {quoted(name)} is a wet bulb. {mend}")
        job.assume(f"{quoted(name)} is a wet bulb", mend)
    if (wild := values > _HOTTEST_WET_BULB).any():
        job.assume(
            f"the wet bulb in {job.table.locate(int(wild.argmax()))} is real, though "
            f"{values[wild][0]:.0f} °C would be a record",
            "Check the unit, or list the cell in missing.",
        )
    if job.kind == "wet_bulb":
        return RowValues(values, ", ".join(names), unit, instants=True)
    curve = job.options.cooling_curve
    job.note(f"On-site water was estimated from the wet bulb by the cooling curve {curve!r}.")
    return RowValues(
        cooling_tower_water(values, curve),
        ", ".join(names),
        Unit(unit.name, "water", "m³/MWh"),
        instants=True,
        water_scope="on-site",
    )


def _one(job: ReadJob, role: str) -> str:
    names = job.role(role)
    names = [name for name in names if not says(name, "forecast")] or names
    if len(names) > 1:
        raise job.table.error(
            f"several columns could give the {role.replace('_', ' ')}: {listed(names)}. Name one "
            f'in roles={{"...": "{role}"}}.'
        )
    return names[0]


def _humidity(
    job: ReadJob, dry_name: str, dry_bulb: Floats, pressure: Floats | float
) -> tuple[Floats, str]:
    specific = job.columns("|".join(job.profile.roles.get("specific_humidity", ["(?!)"])))
    if specific and {*job.role("humidity"), *job.role("dew_point")} <= {*specific}:
        grams_per_kg = read_column(job, specific[0], PERCENT)
        if not (grams_per_kg > 0.1).any():
            raise job.table.error(f"{quoted(specific[0])} is not in g/kg. Download RH2M too.")
        return humidity_from_specific(dry_bulb, grams_per_kg / 1000, pressure), specific[0]
    if job.role("humidity") and "dew_point" not in job.options.roles.values():
        name = _one(job, "humidity")
        if has_word(name, "specific|absolute|kg"):
            raise job.table.error(f"{quoted(name)} is not a relative humidity. Download one, in %.")
        percent = read_column(job, name, PERCENT)
        if "%" not in name and (percent > 0).any() and not (percent > 1.1).any():
            job.note(f"{quoted(name)} never exceeds 1, so it was read as a fraction.")
            percent = percent * 100
        return np.minimum(percent, 100), name
    if job.role("dew_point"):
        name = _one(job, "dew_point")
        dew_point = read_column(job, name, column_unit(job, name, "wet_bulb"))
        return relative_humidity(dry_bulb, dew_point), name
    raise job.table.error(
        f"{quoted(dry_name)} is a dry bulb, and the wet bulb also needs the relative humidity or "
        'the dew point. Name its column in roles={"...": "humidity"} or {"...": "dew_point"}, or '
        "download one too."
    )


def _pressure(job: ReadJob) -> Floats | float:
    """Return the setting or, if that is the default, each row's pressure at the station."""
    names = job.role("pressure") if job.options.pressure == SEA_LEVEL_PASCALS else []
    if len(names) == 1:
        numbers = pd.Series(read_numbers(job, names[0]))
        for low, high, pascals in _PASCALS:
            if low <= numbers.median() <= high:
                job.note(f"The wet bulb was computed with PsychroLib at {quoted(names[0])}.")
                if lacking := int((~numbers.between(low, high)).sum()):
                    job.note(
                        f"{lacking:,} row(s) have no possible pressure, and took a neighbour's."
                    )
                filled = numbers.where(numbers.between(low, high)).ffill().bfill()
                return np.array((filled * pascals).round(-1).fillna(SEA_LEVEL_PASCALS), float)
    if names:
        job.assume(
            f"the station is at sea level, as no one pressure was read from {listed(names)}",
            'Set pressure, in Pa, or name one column in roles={"...": "pressure"}.',
        )
    job.note(f"The wet bulb was computed with PsychroLib at {job.options.pressure:,.0f} Pa.")
    return job.options.pressure
