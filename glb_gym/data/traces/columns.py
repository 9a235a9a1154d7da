"""A column's unit, and its values in the model's units."""

import re
from dataclasses import dataclass, field

import numpy as np

from glb_gym.data.conversions import AIR_CELSIUS, Floats
from glb_gym.data.traces.job import Job
from glb_gym.data.traces.numerals import read_numbers
from glb_gym.data.traces.text import Integers, distinct, key, listed, quoted
from glb_gym.data.traces.units import CURRENCIES, EXAMPLES, Unit, find_unit

_BOUNDS = {
    "price": (-np.inf, np.inf),
    "carbon": (0.0, 5.0),
    "water": (0.0, 1000.0),
    "wet_bulb": AIR_CELSIUS,
    "demand": (0.0, np.inf),
    "share": (0.0, 110.0),
}
_SENTINELS = (-999.0, -9999.0, -99999.0)
_UNIT_COLUMN = "(value)?units?|uom|einheit"


@dataclass(frozen=True)
class Signal:
    """A value for each row of a table.

    Attributes:
        values: In the unit's target, or NaN.
        column: The columns that they come from.
        unit: The unit in the file.
        instants: Whether rows are events or observations, not intervals.
        events: Whether each row is a request, so that an hour without rows had none.
        water_scope: Where the water is used.
        fuels: For a fuel mix with a row for each fuel, each row's position in `fuel_names`.
    """

    values: Floats
    column: str
    unit: Unit
    instants: bool = False
    events: bool = False
    water_scope: str | None = None
    carbon_scope: str | None = None
    fuels: Integers | None = None
    fuel_names: list[str] = field(default_factory=list)


def header_unit(job: Job, name: str) -> Unit | None:
    """Return the unit in a column's header, or the one that its publisher uses."""
    keys = job.table.keys
    known = [unit for each, unit in job.profile.units.items() if re.fullmatch(each, keys[name])]
    usual = find_unit(known[0]) if known else None
    # CAISO's prices are in a column called MW.
    written = None if usual and keys[name] == "mw" else find_unit(name)
    return written or usual


def column_unit(job: Job, name: str, kind: str) -> Unit:
    """Return a column's unit from the settings or the file, or say how to give it."""
    table, example = job.table, f'unit="{EXAMPLES[kind]}"'
    unit = header_unit(job, name)
    if job.options.unit:
        chosen = find_unit(job.options.unit)
        if chosen is None or chosen.kind != kind:
            raise table.error(
                f"unit={job.options.unit!r} is not a known unit of {kind}. Give one like {example}."
            )
        if unit and unit.name != chosen.name:
            job.note(f"{quoted(name)} was read in {chosen.name}, as set, not in {unit.name}.")
        return chosen
    if find_unit(name) is None and (stated := _stated_unit(job, kind)):
        unit = stated
    elif unit and find_unit(name) is None and "unit" in job.profile.assumed:
        job.assume(
            f"that {quoted(name)} is in {unit.name}, as {job.profile.name} publishes it", "unit"
        )
    if kind == "price":
        unit = _in_stated_currency(job, name, unit)
    if unit is None:
        raise table.error(
            f"column {quoted(name)} names no unit of {kind} that is known. Set one, like {example}."
        )
    if unit.kind != kind:
        raise table.absent(
            f"column {quoted(name)} is in {unit.name}, which is not a unit of {kind}. Ask for "
            f"another kind or column or, if the header is wrong, set {example}."
        )
    if unit.doubt:
        job.note(f"The header's {unit.doubt}; set unit if it is another currency.")
    return unit


def read_column(job: Job, name: str, unit: Unit) -> Floats:
    """Read and convert a column, refusing values that its kind cannot have."""
    numbers = read_numbers(job, name, unit)
    values = unit.convert(numbers)
    low, high = _BOUNDS[unit.kind]
    wrong = (values < low) | (values > high)
    if wrong.any():
        row = int(wrong.argmax())
        raise job.table.error(
            f"{numbers[row]:g} {unit.name} in column {quoted(name)} is outside the possible "
            f"{low:g} to {high:g} {unit.target}. Mend the cell, set the right unit or, if it "
            f'marks a missing value, set missing=["{job.table.cell(name, row)}"].',
            row,
        )
    for sentinel in _SENTINELS:
        if (numbers == sentinel).any():
            job.note(f"{sentinel:g} was read as a value. If it marks a gap, list it in missing.")
    return values


def _stated_unit(job: Job, kind: str) -> Unit | None:
    """Read the unit from a column of units, or from a line above the header."""
    texts = [job.table.facts[fact] for fact in ("unit", "units") if fact in job.table.facts]
    for column in job.columns(_UNIT_COLUMN):
        texts = [_only_text(job, column)]
    if not any(texts):
        return None
    unit = find_unit(texts[0])
    if unit is None:
        raise job.table.error(
            f"the file gives its unit as {quoted(texts[0])}, which is not a known unit of {kind}. "
            f'Get the data in another unit, or set one, like unit="{EXAMPLES[kind]}".'
        )
    return unit


def _in_stated_currency(job: Job, name: str, unit: Unit | None) -> Unit | None:
    """Let a column of currencies complete or correct a header such as "Price [Currency/MWh]"."""
    for column in job.columns("currency"):
        code = _only_text(job, column, known=set(CURRENCIES))
        energy = re.search(r"[kmg]wh", name, re.IGNORECASE)
        if code and energy and (unit is None or unit.currency != code.upper()):
            if unit and not unit.doubt:
                job.note(f"The header says {unit.currency}, but {column} says {code}, which won.")
            return find_unit(
                f"{code}{' cents' * ('cents' in (unit.name if unit else ''))}/{energy[0]}"
            )
    return unit


def _only_text(job: Job, column: str, known: set[str] | None = None) -> str:
    """Return the one unit that a column holds, or "" if it holds none."""
    texts, codes = distinct(job.table.cells(column))
    firsts: dict[str, int] = {}
    for position, text in enumerate(texts):
        if key(text) and (known is None or text.lower() in known):
            firsts.setdefault(text.lower(), position)
    found = list(firsts.values())
    if len(found) > 1:
        raise job.table.error(
            f"column {quoted(column)} mixes {listed(texts[each] for each in found)}. Keep one "
            "with select, or split the file.",
            (codes == found[1]).argmax(),
        )
    return texts[found[0]] if found else ""
