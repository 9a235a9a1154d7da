"""Finding the tables in a grid of cells, among titles, footers and empty rows."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glb_gym.data.traces.formats.shapes import hour_columns
from glb_gym.data.traces.limits import MAX_TEXT_ROWS
from glb_gym.data.traces.table import CellTable, unique_names, whole
from glb_gym.data.traces.text import (
    TEXT,
    Integers,
    Mask,
    blank,
    key,
    mapped,
    matches,
    quoted,
    tidy,
    tidy_cells,
)
from glb_gym.data.traces.time.stamps import TIME_NAME, is_stamp
from glb_gym.data.traces.trace import assumed
from glb_gym.data.traces.values.numerals import MISSING, NUMBER
from glb_gym.data.traces.values.units import is_unit
from glb_gym.errors import TraceError

_HEAD_ROWS = 300
_HOURS = [str(hour) for hour in range(1, 24)]
_VALUE = rf"{NUMBER}(?: ?(?:K |Mil )?(?:[A-Za-z]+/[A-Za-z]+|[kMG]?Wh?|°[CF]|K|Mil))?"
"""A number, with or without its unit."""
_NUMBER = re.compile(_VALUE)
_MISSING = re.compile(MISSING, re.IGNORECASE)
_STARTS_LIKE_DATA = r"(?s)[-+]?\d.*|[a-zà-ÿ]{2,10}\.?,? ([a-zà-ÿ]{3,10}\.? )?\d.*\d\d.*"
_SUMMARY = re.compile(
    r"(grand|sub)?(totals?|sum|summe|gesamt|average|avg|mean|mittel(wert)?|min(imum)?|max(imum)?)"
)
_TIME_OF_DAY = r"\d\d?:\d\d( ?- ?\d\d?:\d\d.*)?"
_TITLE_ZONE = re.compile(r".*\d(?::\d\d (?:- |\()| in (?=UTC))([A-Z/]{3,9})\)?")
_FACT = re.compile(r"#?\s*(?:debug:)?\s*([^:=>]+?)\s*(?:->|[:=])\s*(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """All the cells of a text file or a sheet, as Arrow columns. See `CellTable` for the rest.

    `widths` holds the number of cells that each row of a text file was written with.
    """

    place: str
    columns: list[Any]
    lines: Integers
    line_word: str
    separator: str | None = None
    notes: tuple[str, ...] = ()
    widths: Integers | None = None


@dataclass
class _Block:
    """A header, and the runs of data rows that stand under it or under its repeats."""

    header: list[str]
    preamble: tuple[list[str], ...]
    header_rows: list[int] = field(default_factory=list)
    runs: list[Integers] = field(default_factory=list)
    left_out: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)


def find_tables(grid: Grid) -> list[CellTable]:
    """Return the grid's tables from the top down. Tables with the same header are one."""
    _refuse_undated_hours(grid)
    anchor, holds = _anchor(grid)
    if anchor is None:
        return []
    bare = _without_remark(grid, anchor)
    is_data = _data_rows(bare, anchor, holds)
    texts = _text_rows(bare, ~is_data)
    dates = {} if holds == "stamps" else _lone_dates(texts)
    texts = {row: cells for row, cells in texts.items() if row not in dates}
    data = np.flatnonzero(is_data)
    # Each run of data rows follows the rows of text that stand above it.
    text_positions = np.array(list(texts), int)
    texts_above = np.searchsorted(text_positions, data)
    runs = np.split(data, np.flatnonzero(np.diff(texts_above)) + 1) if len(data) else []

    blocks: dict[tuple[str, ...], _Block] = {}
    block, top, seen, previous = None, None, 0, -1
    for run in runs:
        reach = int(np.searchsorted(text_positions, run[0]))
        above = {int(row): texts[row] for row in text_positions[seen:reach]}
        if found := _header(above, None if top is None else previous, anchor):
            top, bottom, header = found
            if block and any(block.header):
                _pass_over(grid, block, {row: above[row] for row in above if row < top}, anchor)
            new = _Block(header, _preamble(grid, top), [r for r in above if top <= r <= bottom])
            block = blocks.setdefault(tuple(map(key, header)), new)
            above = {row: above[row] for row in above if row > bottom}
        if block is None:
            block = blocks[()] = _Block([""] * len(grid.columns), ())
        _pass_over(grid, block, above, anchor, between=top is not None)
        if top is not None:
            _refuse_long_rows(grid, top, run)
        block.runs.append(run)
        seen, previous = reach, int(run[-1])
    if block:
        _pass_over(grid, block, {int(row): texts[row] for row in text_positions[seen:]}, anchor)
    for block in blocks.values():
        _refuse_short_rows(grid, np.concatenate(block.runs))
    return [_table(grid, block, dates, holds) for block in blocks.values()]


def _anchor(grid: Grid) -> tuple[int | None, str]:
    """Find a column that every data row fills, and say if it holds stamps, times or numbers."""
    heads = [tidy_cells(whole(column[:_HEAD_ROWS])) for column in grid.columns]
    numbers = [int(matches(head, NUMBER).sum()) for head in heads]
    times = [int(matches(head, _TIME_OF_DAY).sum()) for head in heads]
    if any(numbers):  # a date that stands alone is a title
        accompanied = np.sum([~blank(head) for head in heads], axis=0) > 1
        heads = [head.filter(accompanied) for head in heads]
    stamps = [
        sum(map(is_stamp, head.to_pylist())) if count < len(head) / 2 else 0
        for head, count in zip(heads, numbers, strict=True)
    ]
    for holds, counts, least in ("stamps", stamps, 1), ("times", times, 2):
        if counts and max(counts) >= max(least, max(numbers) / 3):
            # The leftmost of the full ones, so that a garbled time is reported where it stands.
            return next(n for n, count in enumerate(counts) if count >= 0.8 * max(counts)), holds
    return int(np.argmax(numbers)) if any(numbers) else None, "numbers"


def _without_remark(grid: Grid, anchor: int) -> Grid:
    """Hide one text that fills the last column below its name, even in the rows of a header."""
    last = whole(grid.columns[-1])
    filled = np.flatnonzero(~blank(last))
    if len(filled) < 4 or anchor == len(grid.columns) - 1:
        return grid
    remark = last[filled[-1]]
    is_same = pc.equal(last, remark).to_numpy(zero_copy_only=False)[filled]
    if is_same[0] or not is_same[1:].all() or _has_number([tidy(remark.as_py())]):
        return grid
    empty = pa.repeat(pa.scalar("", TEXT), len(last) - filled[1])
    return replace(grid, columns=[*grid.columns[:-1], pa.concat_arrays([last[: filled[1]], empty])])


def _data_rows(grid: Grid, anchor: int, holds: str) -> Mask:
    """Tell which rows are data, or are meant to be. "3 rows exported" has nothing beside it."""
    cells = tidy_cells(whole(grid.columns[anchor]))
    is_data = matches(cells, _STARTS_LIKE_DATA)
    if len(grid.columns) > 1:
        alone = np.flatnonzero(is_data)
        for column in grid.columns[:anchor] + grid.columns[anchor + 1 :]:
            alone = alone[blank(tidy_cells(whole(column.take(alone))))]
        cells = cells.take(alone)
        is_time = mapped(cells, is_stamp) if holds == "stamps" else matches(cells, _TIME_OF_DAY)
        is_data[alone] = is_time | matches(cells, NUMBER)
    return is_data


def _text_rows(grid: Grid, candidates: Mask) -> dict[int, list[str]]:
    """Return those of the candidate rows that are not empty."""
    rows = np.flatnonzero(candidates)
    parts = [whole(column.take(rows)) for column in grid.columns]
    filled = np.zeros(len(rows), bool)
    for part in parts:
        filled |= ~blank(tidy_cells(part))
    if filled.sum() > MAX_TEXT_ROWS:
        raise TraceError(
            f"{grid.place}: more than {MAX_TEXT_ROWS:,} rows have no time that can be read. "
            "Write the times like 2024-01-31 13:00, and delete the rows that are not data."
        )
    cells = zip(*(part.filter(filled).to_pylist() for part in parts), strict=True)
    return {int(row): list(map(tidy, text)) for row, text in zip(rows[filled], cells, strict=True)}


def _lone_dates(texts: dict[int, list[str]]) -> dict[int, str]:
    """Return the rows that hold only a date, which is that of the rows below."""
    dates = {}
    for row, cells in texts.items():
        filled = [cell for cell in cells if cell]
        if len(filled) == 1 and is_stamp(filled[0]):
            dates[row] = re.sub(r"[ T]\d\d?:\d\d.*", "", filled[0])
    return dates


def _header(
    above: dict[int, list[str]], previous: int | None, anchor: int
) -> tuple[int, int, list[str]] | None:
    """Find the header above a run: its first row, its last row and its names.

    `previous` is the last row of the table above, if there is one.
    """
    for bottom in reversed(above):
        top, cells = bottom, above[bottom]
        if {"String", "Number"} <= set(cells):  # the columns' types, below their names
            continue
        while (upper := _row_above(above, top, anchor)) is not None:
            if not _continues(above[upper], cells, anchor, top == bottom):
                break
            top, cells = upper, _stacked(above[upper], cells)
        filled = [cell for cell in cells if cell]
        names_a_time = any(TIME_NAME.search(key(cell)) for cell in filled)
        stands_apart = previous is None or top > previous + 1
        is_alone = len(filled) == 1 < len(cells)
        # pandas leaves the name of its index empty
        if not filled or (is_alone and not (len(cells) == 2 and cells[1] and previous is None)):
            continue
        if _has_number(filled) or (previous is not None and _MISSING.fullmatch(filled[-1])):
            if previous is not None or not names_a_time:
                continue
        elif not (names_a_time or stands_apart) or (previous is not None and cells[0][:1] == "#"):
            continue
        return top, bottom, [cells[0].lstrip("# "), *cells[1:]]
    return None


def _row_above(rows: dict[int, list[str]], row: int, anchor: int) -> int | None:
    """Return the row of text just above, or past an empty row if it cannot be a title."""
    if row - 1 in rows:
        return row - 1
    return row - 2 if row - 2 in rows and not rows[row - 2][anchor] else None


def _continues(upper: list[str], lower: list[str], anchor: int, is_last: bool) -> bool:
    """Tell whether a header begins in the upper row, and the lower one only adds to its names."""
    names = [cell for cell in lower if cell]
    groups = [cell for position, cell in enumerate(upper) if cell and position != anchor]
    is_title = not any(upper[1:]) and not _are_units(names)
    if is_title or not groups or any(map(is_stamp, upper)):
        return False
    if is_last and _are_units(names):
        return True
    if _has_number(names + groups) or (upper[anchor] and not TIME_NAME.search(key(upper[anchor]))):
        return False
    return not lower[anchor] or names == [lower[anchor]] or len(set(names)) < len(names)


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows of names. A merged cell spans names below it as long as they differ."""
    units = _are_units([cell for cell in lower if cell])
    names: list[str] = []
    members: set[str] = set()
    group = ""
    for above, below in zip(upper, lower, strict=True):
        spans = not units and below[:1] not in ("", "(") and upper.count(group) == 1
        if above or not spans or below in members:
            group, members = above, set()
        members.add(below)
        if units:
            names.append(_with_unit(group, below))
        elif not below and upper.count(group) > 1 and 2 * lower.count("") <= len(lower):
            names.append("")  # only the lost part told it from its namesakes
        else:
            names.append(f"{group} {below}".strip())
    return names


def _are_units(cells: list[str]) -> bool:
    described = r"[\[(].*[\])]|-|utc|gmt|local|[ymd]{2,4}[-/.][ymd].*|hh:mm.*"
    return all(is_unit(cell) or re.fullmatch(described, cell, re.IGNORECASE) for cell in cells)


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("[]()- ")
    return f"{name} ({unit})" if unit and unit.casefold() not in name.casefold() else name


def _has_number(cells: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, cells))


def _pass_over(
    grid: Grid, block: _Block, rows: dict[int, list[str]], anchor: int, between: bool = False
) -> None:
    """Leave out totals and remarks, but refuse a row of values between rows of data."""
    for row, cells in rows.items():
        is_remark = cells[0].startswith("#") and not cells[0].startswith("##")
        is_summary = any(_SUMMARY.fullmatch(key(cell)) for cell in cells)
        has_value = _has_number(cells) and not (is_remark or is_summary)
        if has_value and block.runs and block.runs[-1][-1] == row - 1:
            block.doubtful.append(row)
        if has_value and between:
            what = f"{quoted(cells[anchor])} is not a time" if cells[anchor] else "it has no time"
            raise TraceError(
                f"{grid.place}, {grid.line_word} {grid.lines[row]}: the row has a value, but "
                f"{what}. Mend the row or delete it."
            )
        block.left_out.append(row)


def _refuse_short_rows(grid: Grid, rows: Integers) -> None:
    """Refuse a row that has lost a cell. One that only omits a remark still has every number."""
    if grid.widths is None:
        return
    usual = _usual_width(grid.widths[rows])
    short, full = rows[grid.widths[rows] < usual], rows[grid.widths[rows] >= usual][:_HEAD_ROWS]
    lacks, holds = np.zeros(len(short), bool), np.zeros(len(short), int)
    for column in grid.columns[:usual] if len(short) else ():
        cells = tidy_cells(whole(column.take(short)))
        holds += ~blank(cells)
        if matches(tidy_cells(whole(column.take(full))), _VALUE).any():
            lacks |= ~matches(cells, _VALUE)
    if (wrong := short[lacks & (holds > 1)]).size:
        raise TraceError(
            f"{grid.place}, line {grid.lines[wrong[0]]}: the row has {grid.widths[wrong[0]]} cells "
            f"where the others have {usual}, so its values may be in the wrong columns. Mend the "
            "row or delete it."
        )


def _usual_width(widths: Integers) -> int:
    counts = np.bincount(widths)
    return len(counts) - 1 - int(counts[::-1].argmax())


def _preamble(grid: Grid, top: int) -> tuple[list[str], ...]:
    """Return the rows at the head of the grid that stand above a header."""
    if top > _HEAD_ROWS:
        return ()
    rows = zip(*(column[:top].to_pylist() for column in grid.columns), strict=True)
    return tuple(cells for row in rows if any(cells := list(map(tidy, row))))


def _facts(preamble: tuple[list[str], ...]) -> dict[str, str]:
    """Read lines such as "Time zone: UTC", in one cell, in two, or as names above values."""
    facts = {}
    for row, below in zip(preamble, [*preamble[1:], []], strict=False):
        cells = [cell for cell in row if cell]
        if len(cells) == 2:
            facts[key(cells[0])] = cells[1]
        elif len(cells) > 2 and _has_number(below) and not _has_number(row):
            if list(map(bool, row)) == list(map(bool, below)):  # or else one has lost a cell
                facts.update(zip(map(key, row), below, strict=True))
        elif len(cells) == 1 and (title := _TITLE_ZONE.fullmatch(cells[0])):
            facts["timezone"] = title[1]
        elif len(cells) == 1 and (fact := _FACT.fullmatch(cells[0][:200])):
            facts[key(fact[1])] = fact[2]
    return facts


def _table(grid: Grid, block: _Block, dates: dict[int, str], holds: str) -> CellTable:
    rows = np.concatenate(block.runs)
    columns = {
        name: column
        for name, written, column in zip(
            unique_names(block.header), block.header, grid.columns, strict=True
        )
        if written or not blank(tidy_cells(whole(column.take(rows)))).all()
    }
    notes, spare_cells = grid.notes, 0
    has_dates = any(re.search("date|datum|^day$", key(name)) for name in columns)
    if dates and not has_dates and (holds == "times" or hour_columns(list(columns))):
        latest = np.searchsorted(list(dates), np.arange(len(grid.lines)))
        columns["date"] = pa.array(["", *dates.values()], TEXT).take(latest)
    if grid.widths is not None and block.header_rows:
        named = max(position for position, name in enumerate(block.header, 1) if name)
        usual = _usual_width(grid.widths[rows])
        spare_cells = max(usual - int(grid.widths[block.header_rows].min()), 0) + min(
            usual - named, 0
        )
    if block.doubtful:
        line = f"{grid.line_word} {grid.lines[block.doubtful[0]]}"
        doubt = f"{line}, which has a value but no time, is not data"
        notes += (assumed(doubt, "Mend it or delete it."),)
    if block.left_out:
        notes += (
            f"Left out {len(block.left_out):,} row(s) of totals or text, from "
            f"{grid.line_word} {grid.lines[block.left_out[0]]}.",
        )
    return CellTable(
        grid.place,
        columns,
        rows,
        grid.lines,
        grid.line_word,
        grid.separator,
        preamble=block.preamble,
        facts=_facts(block.preamble),
        notes=notes,
        spare_cells=spare_cells,
    )


def _refuse_long_rows(grid: Grid, header_row: int, rows: Integers) -> None:
    """Refuse numbers beyond the header's end, as when a bare 12,5 has become two cells."""
    if grid.widths is None:
        return
    width = grid.widths[header_row]
    rows = rows[grid.widths[rows] > width]
    for column in grid.columns[width:]:
        numeric = matches(tidy_cells(whole(column.take(rows))), NUMBER)
        if numeric.any():
            raise TraceError(
                f"{grid.place}, line {grid.lines[rows[numeric.argmax()]]}: the row has more cells "
                "than the header has names. If a number holds the separator, put it in quotes; "
                "otherwise name the column."
            )


def _refuse_undated_hours(grid: Grid) -> None:
    """Refuse a text whose header only numbers the hours, above a row that has no date either."""
    if grid.widths is None or len(grid.columns) < len(_HOURS):
        return
    rows = _preamble(grid, 8)
    for row, below in pairwise(rows):
        if [cell for cell in row if cell][: len(_HOURS)] == _HOURS and not any(
            map(is_stamp, below)
        ):
            raise TraceError(
                f"{grid.place}: the day's hours run across the columns, but no column gives the "
                'date. Add one before them, with the name "date" beside the hours\' numbers.'
            )
