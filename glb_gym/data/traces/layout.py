"""Finding the tables in a grid of cells, among titles, footers and empty rows."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glb_gym.data.traces.limits import MAX_TEXT_ROWS
from glb_gym.data.traces.numerals import MISSING, NUMBER
from glb_gym.data.traces.stamps import TIME_NAME, is_stamp
from glb_gym.data.traces.table import Table, unique_names, whole
from glb_gym.data.traces.text import (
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
from glb_gym.data.traces.units import is_unit
from glb_gym.errors import TraceError

_HEAD_ROWS = 300
_NUMBER = re.compile(NUMBER)
_MISSING = re.compile(MISSING, re.IGNORECASE)
_STARTS_LIKE_DATA = r"(?s)[-+]?\d.*|\pL{2,10}\.?,? (\pL{3,10}\.? )?\d.*\d\d.*"
_SUMMARY = re.compile(
    r"(grand|sub)?(totals?|sum|summe|gesamt|average|avg|mean|mittel(wert)?|min(imum)?|max(imum)?)"
)
_FACT = re.compile(r"#?\s*(?:debug:)?\s*([^:=>]+?)\s*(?:->|[:=])\s*(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """All the cells of a text file or a sheet, as Arrow columns. See `Table` for the rest.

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
    runs: list[Integers] = field(default_factory=list)
    left_out: list[int] = field(default_factory=list)


def find_tables(grid: Grid) -> list[Table]:
    """Return the grid's tables from the top down. Tables with the same header are one."""
    anchor = _anchor(grid)
    if anchor is None:
        return []
    is_data = _data_rows(grid, anchor)
    texts = _text_rows(grid, ~is_data)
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
        if found := _header(above, None if top is None else previous):
            top, bottom, header = found
            if block and any(block.header):
                _pass_over(grid, block, {row: above[row] for row in above if row < top}, anchor)
            block = blocks.setdefault(tuple(map(key, header)), _Block(header, _preamble(grid, top)))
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
    return [_table(grid, each) for each in blocks.values()]


def _anchor(grid: Grid) -> int | None:
    """Find a column that every data row fills: one of times or, failing that, of numbers."""
    heads = [tidy_cells(whole(column[:_HEAD_ROWS])) for column in grid.columns]
    numbers = [int(matches(head, NUMBER).sum()) for head in heads]
    stamps = [
        sum(map(is_stamp, head.to_pylist())) if count < len(head) / 2 else 0
        for head, count in zip(heads, numbers, strict=True)
    ]
    if any(stamps) and max(stamps) >= max(numbers) / 3:
        # The leftmost of the full ones, so that a garbled time is reported where it stands.
        return next(place for place, count in enumerate(stamps) if count >= 0.8 * max(stamps))
    return int(np.argmax(numbers)) if any(numbers) else None


def _data_rows(grid: Grid, anchor: int) -> Mask:
    """Tell which rows are data, or are meant to be. "3 rows exported" has nothing beside it."""
    cells = tidy_cells(whole(grid.columns[anchor]))
    is_data = matches(cells, _STARTS_LIKE_DATA)
    if len(grid.columns) > 1:
        alone = is_data.copy()
        for column in grid.columns[:anchor] + grid.columns[anchor + 1 :]:
            alone &= blank(column)
        is_data[alone] = mapped(cells.filter(alone), lambda c: is_stamp(c) or _has_number([c]))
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
    return {int(row): list(map(tidy, each)) for row, each in zip(rows[filled], cells, strict=True)}


def _header(above: dict[int, list[str]], previous: int | None) -> tuple[int, int, list[str]] | None:
    """Find the header above a run: its row, its last row (which may hold units) and its names.

    `previous` is the last row of the table above, if there is one.
    """
    units: list[str] = []
    for row, cells in reversed(above.items()):
        filled = [cell for cell in cells if cell]
        if not units and row - 1 in above and _are_units(filled):
            units = cells
            continue
        names_a_time = any(TIME_NAME.search(key(cell)) for cell in filled)
        stands_apart = previous is None or row > previous + 1
        is_alone = len(filled) == 1 < len(cells)
        # pandas leaves the name of its index empty
        if is_alone and not (len(cells) == 2 and cells[1] and previous is None):
            continue
        if _has_number(filled) or (previous is not None and _MISSING.fullmatch(filled[-1])):
            if previous is not None or not names_a_time:
                continue
        elif not (names_a_time or stands_apart) or (previous is not None and cells[0][:1] == "#"):
            continue
        if units:
            cells = [_with_unit(name, unit) for name, unit in zip(cells, units, strict=True)]
        return row, row + bool(units), [cells[0].lstrip("# "), *cells[1:]]
    return None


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
        if between and _has_number(cells) and not (is_remark or is_summary):
            what = f"{quoted(cells[anchor])} is not a time" if cells[anchor] else "it has no time"
            raise TraceError(
                f"{grid.place}, {grid.line_word} {grid.lines[row]}: the row has a value, but "
                f"{what}. Mend the row or delete it."
            )
        block.left_out.append(row)


def _preamble(grid: Grid, top: int) -> tuple[list[str], ...]:
    """Return the rows at the head of the grid that stand above a header."""
    if top > _HEAD_ROWS:
        return ()
    rows = zip(*(column[:top].to_pylist() for column in grid.columns), strict=True)
    return tuple(cells for row in rows if any(cells := list(map(tidy, row))))


def _facts(preamble: tuple[list[str], ...]) -> dict[str, str]:
    """Read lines such as "Time zone: UTC", whether in one cell or two."""
    facts = {}
    for row in preamble:
        cells = [cell for cell in row if cell]
        if len(cells) == 2:
            facts[key(cells[0])] = cells[1]
        elif len(cells) == 1 and (fact := _FACT.fullmatch(cells[0][:200])):
            facts[key(fact[1])] = fact[2]
    return facts


def _table(grid: Grid, block: _Block) -> Table:
    rows = np.concatenate(block.runs)
    columns = {
        name: column
        for name, written, column in zip(
            unique_names(block.header), block.header, grid.columns, strict=True
        )
        if written or not blank(tidy_cells(whole(column.take(rows)))).all()
    }
    notes = grid.notes
    if block.left_out:
        notes += (
            f"Left out {len(block.left_out):,} row(s) of totals or text, from "
            f"{grid.line_word} {grid.lines[block.left_out[0]]}.",
        )
    return Table(
        grid.place,
        columns,
        rows,
        grid.lines,
        grid.line_word,
        grid.separator,
        preamble=block.preamble,
        facts=_facts(block.preamble),
        notes=notes,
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
