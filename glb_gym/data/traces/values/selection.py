"""Choosing one series from a table that has several: by its rows, or by its column."""

import re
from collections.abc import Sequence

import numpy as np

from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.names import says
from glb_gym.data.traces.text import blank, distinct, key, listed, mapped, quoted, words
from glb_gym.data.traces.time.wall import TimeColumns
from glb_gym.data.traces.values.columns import header_unit
from glb_gym.data.traces.values.numerals import is_numeric


def select_series(job: ReadJob, select: Sequence[str], times: TimeColumns) -> str | None:
    """Narrow the job's table to the selected rows, and return the column if one is named."""
    skipped = {*times.used, *times.others}
    names = [name for name in job.table.columns if name not in skipped]
    series = [name for name in job.role("series") if name not in skipped]
    labels = series + [name for name in names if name not in series and is_label(job, name)]
    values = [name for name in names if name not in series]
    column = job.named(job.options.column, "column") if job.options.column else None
    narrowed = set()
    for wanted in select:
        if label := _narrow(job, labels, wanted):
            narrowed.add(label)
        elif not _names_whole_table(job, wanted):
            column = _column(job, values, wanted, series)
    for pattern, cell, why in job.profile.keep:
        for name in set(job.columns(pattern)) - narrowed:
            _keep(job, name, cell, why)
    return column


def is_label(job: ReadJob, name: str) -> bool:
    """Tell whether a column names things, in words or by their numbers."""
    return words(name)[-1:] in (["id"], ["no"], ["meter"]) or not is_numeric(job.table, name)


def require_one_series(job: ReadJob, column: str) -> None:
    """Refuse a table that still has several nodes, zones or stations beside `column`."""
    several = []
    for name in job.role("series"):
        texts = {key(text): text for text in distinct(job.table.cells(name))[0] if text}
        if len(texts) > 1 and name != column:
            several.append((is_numeric(job.table, name), -len(texts), name, sorted(texts.values())))
    if several:
        *_, name, choices = min(several)
        raise job.table.error(
            f"column {quoted(name)} has {len(choices):,} series: {listed(choices)}. Choose one, "
            f'such as select="{choices[0]}".'
        )


def _spellings(text: str) -> set[str]:
    """Return the keys of a label: "BZN|DE-LU" is also "DE-LU", and "Italy (IT)" either part."""
    unrepeated = " ".join(dict.fromkeys(words(text)))  # ENTSO-E writes "Sequence Sequence 1"
    country = re.split(r" \(([A-Z]{2})\)$", text)
    return set(map(key, [text, text.rpartition("|")[2], unrepeated, *country])) - {""}


def _narrow(job: ReadJob, labels: list[str], wanted: str) -> str | None:
    """Keep the rows with this label, and return the column that has it."""
    for name in labels:
        keys = {key(wanted)}
        if job.table.keys[name] == "station":  # JFK is KJFK to pilots
            keys |= {key(wanted).removeprefix("k"), "k" + key(wanted)}
        texts, codes = distinct(job.table.cells(name))
        found = [text.casefold().rstrip(".") == wanted.casefold() for text in texts]
        if not any(found):
            found = [bool(keys & _spellings(text)) for text in texts]
        if any(found):
            if name in job.role("series"):
                _warn_of_unlabelled(job, name)
            job.table = job.table.where(np.array(found)[codes])
            return name
    return None


def _names_whole_table(job: ReadJob, wanted: str) -> bool:
    """Tell whether the name is the zone of a file that names its one zone outside the rows."""
    named = [name for name in job.table.columns if "|" in name]
    named += [name.split()[0] for name in named]
    named += [job.table.facts.get(fact, "") for fact in ("region", "zone", "station")]
    return any(key(wanted) in _spellings(name) for name in named)


def _column(job: ReadJob, names: list[str], wanted: str, series: list[str]) -> str:
    """Find a column by its name, its name without the unit, an alias, or some of its words."""
    keys, sought = job.table.keys, key(wanted)
    aliased = [
        pattern for pattern, aliases in job.profile.aliases.items() if re.fullmatch(aliases, sought)
    ]
    for found in (
        [name for name in names if name == wanted],
        [name for name in names if keys[name] == sought],
        [name for name in names if key(re.split(r"[\[(]", name)[0]) == sought],
        [name for name in names if any(re.fullmatch(pattern, keys[name]) for pattern in aliased)],
        [name for name in names if sought and not aliased and _has_words(name, sought)],
    ):
        fitting = [n for n in found if (unit := header_unit(job, n)) and unit.kind == job.kind]
        found = fitting or found
        found = [name for name in found if not says(name, "forecast")] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise job.table.error(
                f"select={wanted!r} fits several columns: {listed(found)}. Give one in full."
            )
    choices = [
        f"{quoted(name)} has {listed(sorted(distinct(job.table.cells(name))[0]))}"
        for name in series
    ]
    choices += [f"the columns are {listed(names)}"] * bool(names)
    if not wanted.isascii():
        choices.append("if these names are garbled, set encoding")
    raise job.table.absent(f"select={wanted!r} names nothing here: {'; '.join(choices)}.")


def _has_words(name: str, sought: str) -> bool:
    parts = [key(word) for word in words(name)][:30]
    return any(
        "".join(parts[first:end]) == sought
        for first in range(len(parts))
        for end in range(first + 1, len(parts) + 1)
    )


def _keep(job: ReadJob, name: str, pattern: str, why: str) -> None:
    cells = job.table.cells(name)
    kept = mapped(cells, lambda cell: re.fullmatch(pattern, key(cell)) is not None)
    others = listed(distinct(cells.filter(~kept))[0])
    if not kept.any():
        raise job.table.error(
            f"no row holds {why}: column {quoted(name)} has only {others}. Name that in select "
            "to read it all the same."
        )
    if not kept.all():
        if not re.fullmatch(pattern, ""):
            _warn_of_unlabelled(job, name)
        job.table = job.table.where(kept)
        job.note(f"Kept {why}, and left out {(~kept).sum():,} row(s) whose {name} is {others}.")


def _warn_of_unlabelled(job: ReadJob, name: str) -> None:
    if (empty := blank(job.table.cells(name))).any():
        row = job.table.locate(int(empty.argmax()))
        job.assume(f"{row}, which has no {name}, is of another series", "Mend it if not.")
