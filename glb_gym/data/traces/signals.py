"""Deciding which columns of a table give the kind of signal that was asked for."""

import re

import numpy as np

from glb_gym.data.traces.columns import Signal, column_unit, header_unit, read_column
from glb_gym.data.traces.dates import HOUR, MINUTE, SECOND
from glb_gym.data.traces.fuels import has_mix, read_mix
from glb_gym.data.traces.job import Job
from glb_gym.data.traces.numerals import is_numeric
from glb_gym.data.traces.steps import is_regular, sorted_distinct, usual_step
from glb_gym.data.traces.text import Integers, listed, quoted, words
from glb_gym.data.traces.timecolumns import TimeColumns
from glb_gym.data.traces.units import Unit
from glb_gym.data.traces.weather import has_weather, is_weather, read_weather

_NAMED_LIKE = {
    "price": ".*(price|preis|prix|lmp|tariff).*",
    "carbon": ".*(carbon|co2|emission|moer).*",
    "water": ".*(wue|ewif|water).*",
    "wet_bulb": "",
    "demand": ".*(demand|load|power|count|requests|usage).*|value",
}
_LIFE_CYCLE = ".*(lca|lifecycle).*"
_SCOPES = {"on-site": ".*onsite.*", "off-site": ".*(offsite|ewif).*"}
_REQUEST_DETAIL = r".*(requestid|traceid|latency|endpoint|statuscode|payload).*|path|url|method"


def read_signal(job: Job, column: str | None, times: TimeColumns, wall: Integers) -> Signal:
    """Read the chosen column, or else whichever columns hold the job's kind."""
    skipped = {*times.used, *times.others, *job.columns(job.profile.series)}
    skipped |= set(job.columns(r"(column1|unnamed0|indexlevel\d|index|id|utcoffsetseconds)"))
    names = [name for name in job.table.columns if name not in skipped]
    if job.kind == "demand" and _is_log(job, column, names, wall):
        return _read_log(job, column)
    scope = job.options.water_scope
    if job.kind in ("wet_bulb", "water") and scope != "off-site":
        if column and is_weather(job, column):
            return read_weather(job, column)
        if job.kind == "wet_bulb":
            return read_weather(job, column or (None if has_weather(job) else _lone(job, names)))
    column = column or _by_unit(job, names)
    if column is None and job.kind in ("carbon", "water"):
        weather = job.kind == "water" and scope != "off-site" and has_weather(job)
        mix = (job.kind == "carbon" or scope != "on-site") and has_mix(job, names)
        if weather and mix:
            raise job.table.error(
                'the file has both weather and a fuel mix. Set water_scope="on-site" or "off-site".'
            )
        if weather or mix:
            return read_weather(job, None) if weather else read_mix(job, names)
    column = column or _lone(job, names)
    unit = column_unit(job, column, job.kind)
    if job.kind == "carbon" and job.fits(column, _LIFE_CYCLE):
        job.note("The carbon is life-cycle, not direct.")
    scopes = [each for each, pattern in _SCOPES.items() if job.fits(column, pattern)]
    water_scope = [*scopes, "as given"][0] if job.kind == "water" else None
    carbon_scope = _carbon_scope(job, column) if job.kind == "carbon" else None
    values = read_column(job, column, unit)
    return Signal(values, column, unit, water_scope=water_scope, carbon_scope=carbon_scope)


def _carbon_scope(job: Job, column: str) -> str | None:
    said = set(words(column))
    if said & {"marginal", "moer"} or job.profile.name.startswith("WattTime"):
        return "marginal"
    if said & {"lca", "life", "lifecycle"}:
        return "life-cycle"
    return "direct" if "direct" in said else None


def _by_unit(job: Job, names: list[str]) -> str | None:
    """Return the column that the publisher or a unit in the header marks as the signal."""
    found = [name for name in names if (unit := header_unit(job, name)) and unit.kind == job.kind]
    for pattern in job.profile.values:
        if usual := [name for name in job.columns(pattern) if name in found]:
            if others := [
                name for name in found if name != usual[0] and is_numeric(job.table, name)
            ]:
                job.note(f"Read {quoted(usual[0])}; select can choose {listed(others)}.")
            return usual[0]
    if job.kind == "carbon":
        life_cycle = [name for name in found if job.fits(name, _LIFE_CYCLE)]
        if job.options.life_cycle and not life_cycle:
            raise job.table.absent(
                "no column is named as life-cycle carbon. Drop life_cycle, or name a column."
            )
        direct = [name for name in found if name not in life_cycle]
        found = life_cycle if job.options.life_cycle else direct or life_cycle
    if job.kind == "water" and (scope := job.options.water_scope):
        other = job.columns(next(each for name, each in _SCOPES.items() if name != scope))
        found = [name for name in found if name not in other]
        found = [name for name in found if job.fits(name, _SCOPES[scope])] or found
    if len(found) > 1:
        raise _several(job, found)
    return found[0] if found else None


def _lone(job: Job, names: list[str]) -> str:
    """Return the only column that could be meant, though its header has no fitting unit."""
    numeric = [name for name in names if is_numeric(job.table, name)]
    unitless = [name for name in numeric if not header_unit(job, name) and "%" not in name]
    usual = [name for pattern in job.profile.values for name in job.columns(pattern)]
    named = [name for name in job.columns(_NAMED_LIKE[job.kind]) if name in unitless]
    found = usual[:1] or named or (numeric if len(numeric) == 1 else [])
    if not found and job.profile.marks == () and len(unitless) == len(numeric):
        found = numeric or (names if len(names) == 1 else [])
    if len(found) > 1:
        raise _several(job, found)
    if not found:
        log = " If each row is one request, set per_request to true." * (job.kind == "demand")
        raise job.table.absent(
            f"no column gives {job.kind} among {listed(job.table.columns)}. Ask for another "
            f'kind, or set column="..." and its unit.{log}'
        )
    return found[0]


def _several(job: Job, names: list[str]) -> Exception:
    labels = [re.split(r" ?\[", name)[0] or name for name in names]
    labels = labels if len(set(labels)) == len(labels) else names
    return job.table.error(
        f"{len(names)} columns could give {job.kind}: {listed(labels)}. Choose one, such as "
        f'select="{labels[0]}".'
    )


def _is_log(job: Job, column: str | None, names: list[str], wall: Integers) -> bool:
    """Tell whether rows are requests: they come at no set beat and hold no load of their own."""
    if job.options.per_request is not None:
        return job.options.per_request
    if job.profile.per_request:
        return True
    details = job.columns(_REQUEST_DETAIL)
    tokens = [n for n in job.columns(".*token.*") if not (u := header_unit(job, n)) or u.amount]
    loads = [
        name
        for name in set(names) - {*details, *tokens}
        if (job.fits(name, _NAMED_LIKE["demand"]) or header_unit(job, name))
        and is_numeric(job.table, name)
    ]
    if job.profile.marks or job.options.unit or loads:
        return False
    times = sorted_distinct(wall)
    crowded, regular = len(times) < len(wall), is_regular(times)
    if (times % MINUTE).any() and (not regular or (crowded and usual_step(times) <= SECOND)):
        return True
    fine = crowded or usual_step(times) < HOUR
    return fine and column is None and bool(not names or details or (tokens and not regular))


def _read_log(job: Job, column: str | None) -> Signal:
    """Count the rows or, if a column is chosen, add it up."""
    if column is None:
        job.note("Each row was counted as one request (see per_request).")
        unit = Unit("requests", "demand", "requests/h", amount=True)
        return Signal(np.ones(len(job.table)), "the rows", unit, instants=True, events=True)
    unit = column_unit(job, column, "demand")
    if not unit.amount:
        raise job.table.error(
            f"a request's {quoted(column)} in {unit.name} cannot be added up. Select a column of "
            "tokens or energy, or set per_request to false."
        )
    return Signal(read_column(job, column, unit), column, unit, instants=True, events=True)
