"""From a column of text to numbers, whatever its decimal and thousands marks."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glb_gym.data.conversions import Floats
from glb_gym.data.traces.job import Job
from glb_gym.data.traces.table import Table
from glb_gym.data.traces.text import Cells, Mask, matches, quoted
from glb_gym.data.traces.units import Unit

NUMBER = (
    r"[-+(]?[$€£]?[-+]?(?:\d+(?:(?:,\d\d)*[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
    r"[-)]? ?[$€£%]?"
)
"""Anything that may be a number, in some convention."""
MISSING = (
    r"|-+|\.|\?|m|n/?[ae]|n\.[ae]\.?|k\.a\.|nan|nat|null|none|nil|missing|no data|<na>|\\n"
    r"|#(n/a|nv|[a-z/0]+[!?])"
)
"""The marks for a missing value, among them a spreadsheet's errors."""

_MARK_NAMES = {".": "point", ",": "comma"}


def _form(decimal: str) -> str:
    """Return the pattern of a number with this decimal mark."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}"
    return rf"[-+]?(({whole})({point}\d*)?|{point}\d+)(e[-+]?\d+)?"


def is_numeric(table: Table, name: str) -> bool:
    """Tell whether a column mostly holds numbers, where it holds anything."""
    sample = table.sample(name)
    return bool(matches(sample, NUMBER).sum() * 2 > (~matches(sample, MISSING)).sum())


def read_numbers(job: Job, name: str, unit: Unit | None = None) -> Floats:
    """Read a column, with NaN where a value is marked as missing. The unit is not applied."""
    cells = job.table.cells(name)
    present = ~matches(cells, "|".join([MISSING, *map(re.escape, job.options.missing)]))
    rows = np.flatnonzero(present)
    cells = cells.filter(present)
    if not matches(cells, r"[-+]?[\d.,]*\d").all():
        cells = _undecorated(cells, unit)
    fits = {mark: matches(cells, _form(mark)) for mark in _MARK_NAMES}

    def refuse(wrong: Mask, problem: str) -> None:
        if wrong.any():
            row = rows[wrong.argmax()]
            cell = job.table.cell(name, row)
            raise job.table.error(f"{quoted(cell)} in column {quoted(name)} {problem}", row)

    refuse(
        ~(fits["."] | fits[","]),
        'is not a number. Mend the cell or, if it marks a missing value, list it: missing=["..."].',
    )
    decimal = job.options.decimal or _decimal_mark(job, name, cells, fits, unit)
    if decimal is None:
        refuse(
            ~matches(cells, r"[^.,]*"),
            'could hold a decimal mark or a thousands mark. Set decimal="." or decimal=",".',
        )
    decimal = decimal or "."
    refuse(
        ~fits[decimal],
        f"does not fit the decimal {_MARK_NAMES[decimal]} that the column is read with. Mend the "
        "cell, or set decimal.",
    )
    for mark in {".", ",", " ", "'", "+"} - {decimal}:
        cells = pc.replace_substring(cells, mark, "")
    numbers = pc.replace_substring(cells, decimal, ".").cast(pa.float64()).to_numpy()
    refuse(np.abs(numbers) > 1e30, "is too large to be a measurement. Mend the cell.")
    values = np.full(len(present), np.nan)
    values[present] = numbers
    marks = [float(mark) for mark in job.options.missing if re.fullmatch(r"-?\d+(\.\d*)?", mark)]
    return np.where(np.isin(values, marks), np.nan, values)


def _undecorated(cells: Cells, unit: Unit | None) -> Cells:
    """Remove the column's own unit from its cells, and put accountants' minus signs in front."""
    if unit:
        spellings = "|".join(map(re.escape, unit.spellings))
        cells = pc.replace_substring_regex(cells, rf"(?i)^([-(]?)(?:{spellings}) ?", r"\1")
        cells = pc.replace_substring_regex(cells, rf"(?i) ?(?:{spellings})(\)?)$", r"\1")
    return pc.replace_substring_regex(cells, r"^\((.*)\)$|^(.*\d)-$", r"-\1\2")


def _decimal_mark(
    job: Job, name: str, cells: Cells, fits: dict[str, Mask], unit: Unit | None
) -> str | None:
    """Find the decimal mark from the column, or else from the rest of the file."""
    if mark := _proven_mark(fits):
        return mark
    marked = ~matches(cells, r"[^.,]*")
    if job.table.typed or not marked.any():
        return "."
    # Only numbers such as 1.234 are left.
    for other in job.table.columns:
        sample = job.table.sample(other)
        fits = {mark: matches(sample, _form(mark)) for mark in _MARK_NAMES}
        if is_numeric(job.table, other) and (mark := _proven_mark(fits)):
            return mark
    if job.profile.decimal and job.table.separator == job.profile.separator:
        return job.profile.decimal
    mark = "." if matches(cells, r".*\..*").any() else ","
    if job.table.separator == ",":
        # Decimal commas would be in every number, or would not always have three digits behind.
        if mark == "," and not marked.all():
            job.note(f"The comma in {quoted(name)} was read as a thousands mark.")
        return None if mark == "," and marked.all() else "."
    if unit and unit.stays_small and marked.all():
        job.note(f"The {_MARK_NAMES[mark]} in {quoted(name)} was read as a decimal mark.")
        return mark
    return None


def _proven_mark(fits: dict[str, Mask]) -> str | None:
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    return None if points == commas == 0 else "." if points >= commas else ","
