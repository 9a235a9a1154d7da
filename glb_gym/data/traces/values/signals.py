"""Deciding which columns of a table give the kind of signal that was asked for."""

import re
from dataclasses import replace

import numpy as np

from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.names import says
from glb_gym.data.traces.text import Integers, listed, quoted, spaced
from glb_gym.data.traces.time.wall import TimeColumns
from glb_gym.data.traces.values.columns import (
    RowValues,
    column_unit,
    header_unit,
    read_column,
    warn_of_wild,
)
from glb_gym.data.traces.values.demand import is_log, read_demand, read_log
from glb_gym.data.traces.values.fuels import has_mix, read_mix
from glb_gym.data.traces.values.numerals import is_numeric
from glb_gym.data.traces.values.weather import read_weather, temperatures

_CARBON_SCOPES = {
    "marginal": "The carbon is a marginal rate, not the grid's average.",
    "life-cycle": "The carbon is life-cycle, not direct.",
    "direct": None,
}
_WATER_SCOPES = ("on-site", "off-site")
_QUALIFIERS = re.compile(
    r"\b(spot|day|ahead|da|dam|rt|real|time|electricity|market|grid|total|actual|hourly|average"
    r"|avg|mean|intensity|rate|factor|request|it|use|of|per|eur|usd|gbp|[km]wh?)\b"
)
"""Words that leave a name such as "spot price" the quantity itself."""


def read_signal(job: ReadJob, column: str | None, times: TimeColumns, wall: Integers) -> RowValues:
    """Read the chosen column, or else whichever columns hold the job's kind."""
    skipped = {*times.used, *times.others, *job.role("series"), *job.role("row number")}
    names = [name for name in job.table.columns if name not in skipped]
    if job.kind == "demand" and is_log(job, column, names, wall):
        return read_log(job, column)
    scope = job.options.water_scope
    if job.kind in ("wet_bulb", "water") and scope != "off-site":
        if column and (column in temperatures(job) or says(column, "dry_bulb")):
            return read_weather(job, column)
        if job.kind == "wet_bulb":
            return read_weather(job, column or (None if temperatures(job) else _lone(job, names)))
    column = column or _marked(job, names)
    if column is None and job.kind in ("carbon", "water"):
        weather = job.kind == "water" and scope != "off-site" and bool(temperatures(job))
        mix = (job.kind == "carbon" or scope != "on-site") and has_mix(job, names)
        if weather and mix:
            raise job.table.error(
                'the file has both weather and a fuel mix. Set water_scope="on-site" or "off-site".'
            )
        stated = [n for n in names if says(n, job.kind) and says(n, "intensity")]
        if weather or (mix and not stated):
            return read_weather(job, None) if weather else read_mix(job, names)
        names = stated if mix else names
    column = column or _lone(job, names)
    if job.kind == "demand":
        signal = read_demand(job, column, wall)
    else:
        unit = column_unit(job, column, job.kind)
        signal = RowValues(read_column(job, column, unit), column, unit)
    if not signal.cumulative:
        warn_of_wild(job, signal.values, np.arange(len(wall)), quoted(column), job.kind)
    if says(column, "forecast"):
        job.note(f"{quoted(column)} is a forecast, not a measurement.")
    if job.kind == "water":
        scope = next((name for name in _WATER_SCOPES if says(column, name)), "as given")
        return replace(signal, water_scope=scope)
    return replace(signal, carbon_scope=_carbon_scope(job, column))


def _carbon_scope(job: ReadJob, column: str) -> str | None:
    """Read the scope from the file, or else from the settings, or else from its publisher."""
    if job.kind != "carbon":
        return None
    texts = (column, job.stated("scope"))
    scope = next((name for text in texts for name in _CARBON_SCOPES if says(text, name)), None)
    if job.options.life_cycle and scope is None:
        return "life-cycle"
    if scope is None and (scope := job.profile.carbon_scope):
        job.note(f"The file names no scope; {job.profile.name} gives {scope} carbon by default.")
    elif scope and (remark := _CARBON_SCOPES[scope]):
        job.note(remark)
    return scope


def _marked(job: ReadJob, names: list[str]) -> str | None:
    """Return the column that a setting, the publisher or a unit marks as the signal."""
    fitting = [n for n in names if (unit := header_unit(job, n)) and unit.kind == job.kind]
    given = job.given(job.kind)
    found = _preferred(job, given or fitting)
    if len(found) > 1:
        raise _several(job, found)
    others = [name for name in fitting if name not in found and is_numeric(job.table, name)]
    if given and found and others:
        job.note(f"Read {quoted(found[0])}; select can choose {listed(others)}.")
    return found[0] if found else None


def _preferred(job: ReadJob, names: list[str]) -> list[str]:
    """Keep the columns of the scope that was asked for, and measurements before forecasts."""
    if job.kind == "carbon":
        stated = job.stated("scope") or job.profile.carbon_scope or ""
        life_cycle = [n for n in names if says(n, "life-cycle") or says(stated, "life-cycle")]
        if job.options.life_cycle and not life_cycle:
            raise job.table.absent(
                "no column is named as life-cycle carbon. Drop life_cycle, or name a column."
            )
        direct = [name for name in names if name not in life_cycle]
        names = life_cycle if job.options.life_cycle else direct or life_cycle
    if job.kind == "water" and (scope := job.options.water_scope):
        (other,) = set(_WATER_SCOPES) - {scope}
        names = [name for name in names if not says(name, other)]
        names = [name for name in names if says(name, scope)] or names
    if job.table.typed:  # a record's own values come before those nested in it
        names = [name for name in names if not re.search(r"\w\.\w", name)] or names
    return [name for name in names if not says(name, "forecast")] or names


def _lone(job: ReadJob, names: list[str]) -> str:
    """Return the only column that could be meant, though its header has no fitting unit."""
    numeric = [name for name in names if is_numeric(job.table, name)]
    unitless = [name for name in numeric if not header_unit(job, name) and "%" not in name]
    named = [name for name in unitless if says(name, job.kind)]
    named = [name for name in named if not says(name, "forecast")] or named
    if len(named) > 1:
        raise _several(job, named)
    found = named or numeric or names
    if len(found) != 1:
        log = " If each row is one request, set per_request to true." * (job.kind == "demand")
        raise job.table.absent(
            f"no column is named as {job.kind} among {listed(job.table.columns)}. If one gives "
            f'it, name it with select="..." and set its unit.{log}'
        )
    is_exact = len(_QUALIFIERS.sub("", spaced(found[0])).split()) <= 1
    if len(unitless) > 1 and not is_exact:
        job.assume(
            f"{quoted(found[0])} is the {job.kind}, by its name",
            f"Confirm it with select, or choose from {listed(unitless)}.",
        )
    return found[0]


def _several(job: ReadJob, names: list[str]) -> Exception:
    labels = [re.split(r" ?\[", name)[0] or name for name in names]
    labels = labels if len(set(labels)) == len(labels) else names
    return job.table.error(
        f"{len(names)} columns could give {job.kind}: {listed(labels)}. Choose one, such as "
        f'select="{labels[0]}".'
    )
