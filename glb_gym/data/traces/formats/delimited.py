"""From CSV, TSV and their kin to a grid of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from glb_gym.data.traces.formats.layout import Grid
from glb_gym.data.traces.limits import require_shape
from glb_gym.data.traces.table import whole
from glb_gym.data.traces.text import TEXT, Integers, tidy
from glb_gym.data.traces.time.stamps import is_stamp
from glb_gym.data.traces.trace import assumed
from glb_gym.data.traces.values.numerals import NUMBER
from glb_gym.errors import TraceError

_SEPARATORS = ("\t", ";", ",", "|")
_HEAD_BYTES = 1 << 20
_HEAD_LINES = 300
_NUMBER = re.compile(NUMBER)


def read_delimited(data: bytes, place: str, skipped: int = 0, is_live: bool = False) -> Grid:
    """Split UTF-8 text into cells. Rows may differ in length, as titles and footers do.

    `skipped` is the number of the file's lines that stand before the text. A live file may
    be in the middle of being written.
    """
    line_count = max(data.count(b"\n"), data.count(b"\r")) + (not data.endswith((b"\n", b"\r")))
    require_shape(place, line_count)
    try:
        head = _head(data)
        if _is_wrapped(head):
            data = "\n".join(row[0] if row else "" for row in _split(_lines(data), "\0")).encode()
            head = _head(data)
        separator = _separator(head)
        seen = Counter(len(row) for row in _split(head, separator) if row)
        width = max(seen, key=lambda size: (seen[size], size), default=1)
        require_shape(place, line_count, width)
        columns, widths = _columns(data, place, separator, width)
    except (csv.Error, pa.ArrowException) as error:
        raise TraceError(
            f"{place}: the file cannot be read as a table ({str(error)[:100]}). Look for a quote "
            "that never closes, or save it as CSV, TSV, xlsx or Parquet."
        ) from None
    lines = _line_numbers(columns, line_count, place, separator) + skipped
    notes: tuple[str, ...] = ()
    if not data.endswith((b"\n", b"\r")):
        if widths[-1] < width:
            notes = (f"Line {lines[-1]} was left out: it is cut short.",)
        elif is_live and _ends_in_a_cut_number(columns[width - 1]):
            doubt = f"line {lines[-1]} is half-written, and left it out"
            notes = (assumed(doubt, "If it is whole, end the file with a line break."),)
    if notes:
        columns, lines, widths = [cells[:-1] for cells in columns], lines[:-1], widths[:-1]
    return Grid(place, columns, lines, "line", separator, notes, widths)


def _ends_in_a_cut_number(column: Any) -> bool:
    """Tell whether the last cell is a whole number that is shorter than all the numbers above."""
    *above, last = map(tidy, column[-25:].to_pylist())
    lengths = [len(cell) for cell in above if _NUMBER.fullmatch(cell)]
    return len(lengths) >= 3 and len(last) < min(lengths) and bool(re.fullmatch(r"[-+]?\d*", last))


def _lines(data: bytes) -> list[str]:
    return [line.decode(errors="ignore") for line in data.splitlines()]


def _head(data: bytes) -> list[str]:
    return _lines(data[:_HEAD_BYTES])[:_HEAD_LINES]


def _split(lines: Iterable[str], separator: str) -> list[list[str]]:
    """Split each line alone, so that a stray quote cannot swallow the next."""
    return [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]


def _is_wrapped(head: list[str]) -> bool:
    """Tell whether a spreadsheet put each whole row in one cell, and saved that in quotes."""
    rows = [line for line in head if line.strip()][1:]
    return any('""' in line or line.count(",") > 1 for line in rows) and all(
        re.fullmatch(r'"(?:[^"]|"")*"', line) for line in rows
    )


def _separator(head: list[str]) -> str:
    """Choose the separator that leaves the most cells as whole times and numbers."""
    declared = re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.IGNORECASE) if head else None
    if declared and declared[1] in _SEPARATORS:
        return declared[1]

    def merit(separator: str) -> tuple[int, int, int]:
        rows = _split(head[-40:], separator)
        cells = [[tidy(cell) for cell in row[:100]] for row in rows]
        return (
            sum(any(map(is_stamp, row)) for row in cells),
            sum(any(map(_NUMBER.fullmatch, row)) for row in cells),
            sum(len(row) > 1 for row in rows),
        )

    return max(_SEPARATORS, key=merit)


def _columns(data: bytes, place: str, separator: str, width: int) -> tuple[list[Any], Integers]:
    """Return the columns and each row's width. Arrow reads the rows of the usual width."""
    odd_rows: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd_rows[row.number - 1] = row.text
        return "skip"

    names = list(map(str, range(width)))
    table = pa.csv.read_csv(
        pa.BufferReader(data),
        pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
        pa.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pa.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT)),
    )
    if not odd_rows:
        return table.columns, np.full(len(table), width)

    count = len(table) + len(odd_rows)
    rows = _split(odd_rows.values(), separator)
    full_width = max(width, *map(len, rows))
    require_shape(place, count, full_width)
    is_odd = np.zeros(count, bool)
    is_odd[list(odd_rows)] = True
    order = np.where(is_odd, len(table) + is_odd.cumsum(), (~is_odd).cumsum()) - 1
    usual = table.columns + [pa.repeat(pa.scalar("", TEXT), len(table))] * (full_width - width)
    del table
    columns = []
    for position in range(full_width):
        odd = pa.array([row[position] if position < len(row) else "" for row in rows], TEXT)
        columns.append(pa.concat_arrays([whole(usual.pop(0)), odd]).take(order))
    widths = np.full(count, width)
    widths[is_odd] = list(map(len, rows))
    return columns, widths


def _line_numbers(columns: list[Any], line_count: int, place: str, separator: str) -> Integers:
    """Number the rows, allowing for line breaks in quotes, and refuse quotes that hide rows."""
    lines = np.arange(1, len(columns[0]) + 1)
    if len(lines) >= line_count:
        return lines
    breaks = [pc.count_substring_regex(cells, r"\r\n?|\n").to_numpy() for cells in columns]
    total = np.sum(breaks, axis=0)
    lines += total.cumsum() - total
    for column, counts in zip(columns, breaks, strict=True):
        for row in np.flatnonzero(counts):
            hidden = [line.split(separator) for line in column[row].as_py().splitlines()[1:3]]
            if any(len(cells) > 1 and any(map(is_stamp, map(tidy, cells))) for cells in hidden):
                raise TraceError(
                    f"{place}, line {lines[row]}: a quote opens here and swallows the rows "
                    "below it. Close it or remove it."
                )
    return lines
