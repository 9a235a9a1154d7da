"""A table of text cells that remembers where in its file each row stood."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa

from glb_gym.data.traces.text import TEXT, Cells, Integers, Mask, blank, key, quoted, tidy_cells
from glb_gym.errors import TraceError


class AbsentError(TraceError):
    """A table that does not hold what was asked for, though another in the file may."""


@dataclass(frozen=True, eq=False)
class CellTable:
    """Named columns from any file format. A column becomes text only when it is asked for.

    Attributes:
        place: The file, and its sheet or member, for messages.
        columns: Arrow arrays by name. They may hold rows that are not the table's.
        rows: The positions of the table's rows in those arrays.
        lines: The line in the file of each position.
        line_word: What to call a line in messages.
        separator: The field separator of a text file.
        typed: Whether the format stores numbers as numbers.
        preamble: The rows of text above the header.
        facts: What the file says about itself, such as its time zone, by `key`.
        notes: What was done to get the table.
        part: The sheet, member or list of the file that holds the table, if it has several.
        spare_cells: How many more cells than the header most rows have; negative if fewer.
    """

    place: str
    columns: dict[str, Any]
    rows: Integers
    lines: Integers
    line_word: str = "line"
    separator: str | None = None
    typed: bool = False
    preamble: tuple[list[str], ...] = ()
    facts: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    part: str = ""
    spare_cells: int = 0
    _samples: dict[tuple[str, int], Cells] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def keys(self) -> dict[str, str]:
        """Each column's `key`, by its name."""
        return {name: key(name) for name in self.columns}

    def cells(self, name: str) -> Cells:
        """Return a column as tidy text."""
        return self._text(name, self.rows)

    def sample(self, name: str, size: int = 300) -> Cells:
        """Return some cells that are not empty, from all along a column."""
        if (name, size) not in self._samples:
            cells = self._text(name, self.rows[:: len(self) // size + 1])
            self._samples[name, size] = cells.filter(~blank(cells))
        return self._samples[name, size]

    def cell(self, name: str, row: int) -> str:
        """Return one cell."""
        return self._text(name, self.rows[row : row + 1])[0].as_py()

    def where(self, kept: Mask | Integers) -> Self:
        """Return some of the rows."""
        return replace(self, rows=self.rows[kept])

    def locate(self, row: int) -> str:
        """Name a row's file and line."""
        return f"{self.place}, {self.line_word} {self.lines[self.rows[row]]}"

    def error(self, message: str, row: int | np.integer | None = None) -> TraceError:
        """Make an error that names the file, and the row's line if there is one."""
        return TraceError(f"{self.place if row is None else self.locate(int(row))}: {message}")

    def refuse_cells(self, name: str, wrong: Mask, problem: str) -> None:
        """Raise an error that quotes the first wrong cell of a column, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = quoted(self.cell(name, row))
            raise self.error(f"{cell} in column {quoted(name)} {problem}", row)

    def absent(self, message: str) -> AbsentError:
        """Make the error for something that this table lacks."""
        return AbsentError(f"{self.place}: {message}")

    def _text(self, name: str, rows: Integers) -> Cells:
        column = self.columns[name]
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():
            column = column.slice(rows[0], len(rows))
        else:
            column = column.take(rows)
        try:
            column = column.cast(TEXT).fill_null("")
        except pa.ArrowException:  # lists, structures and bytes hold nothing that can be read
            column = pa.repeat(pa.scalar("", TEXT), len(rows))
        return tidy_cells(whole(column))


def whole(column: Any) -> Any:
    """Return an Arrow column in one piece."""
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def unique_names(names: list[str]) -> list[str]:
    """Name the nameless columns by position, and tell the namesakes apart."""
    result: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = name or f"column {position}"
        while name in result:
            name = f"{name} #{position}"
        result[name] = None
    return list(result)
