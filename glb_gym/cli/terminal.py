"""What the commands share: plain output, progress, and tables that fit."""

import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.cells import cell_len, chop_cells

from glb_gym.model.text import printable

if TYPE_CHECKING:
    from glb_gym.evaluation.comparisons import Comparison
    from glb_gym.evaluation.tables import Column, Table

SECONDS_BETWEEN_LINES = 10.0
"""How often progress is logged when stderr is not a terminal."""


_GUTTER, _NARROWEST_NAMES, _LINES_PER_NAME, _WIDEST_HEADING = 2, 16, 3, 16


def say(text: str = "", *, error: bool = False) -> None:
    """Print one line as it is, with escapes for whatever the stream's encoding lacks."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream)


@contextmanager
def progress(total: float) -> Iterator[Callable[[str, float], None]]:
    """Yield `advance(label, done)`, which shows a bar on stderr, or now and then logs a line."""
    if not sys.stderr.isatty():
        logged = time.monotonic()

        def log(label: str, done: float) -> None:
            nonlocal logged
            if time.monotonic() - logged >= SECONDS_BETWEEN_LINES:
                logged = time.monotonic()
                say(f"{done / total:4.0%}  {label}", error=True)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    label_column = TextColumn("{task.description:.40}", markup=False)
    columns = (BarColumn(24), TaskProgressColumn(), TimeElapsedColumn(), label_column)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda label, done: bar.update(task, description=printable(label), completed=done)


def show_comparison(comparison: "Comparison", baseline: str | None = None) -> None:
    """Print a comparison's heading, table and notes."""
    from glb_gym.evaluation import tables
    from glb_gym.evaluation.statistics import standings

    width, rows = max(shutil.get_terminal_size().columns, 40), standings(comparison, baseline)
    notes = tables.notes(comparison, rows)
    if len(comparison.windows) > 1:
        notes.insert(0, "Each number is a mean over the windows.")
    heading = f"{printable(comparison.setting.name)}: {tables.describe(comparison)}"
    metrics = tables.metric_table(comparison, [row.agent for row in rows])
    groups = metrics.groups + tables.score_table(comparison, rows).groups
    table = table_lines(metrics._replace(groups=groups), width)
    wrapped = [line for note in notes for line in textwrap.wrap(note, width)]
    for line in (*textwrap.wrap(heading, width), "", *table, "", *wrapped):
        say(line)


def table_lines(table: "Table", width: int) -> list[str]:
    """Lay a table out within `width`. Names wrap, and columns that do not fit move below."""
    longest = max(map(cell_len, [table.heading, *table.names]))
    name_width = min(longest, max(width - max(map(_span, table.groups)), _NARROWEST_NAMES))
    room = width - name_width
    parts: list[list[Column]] = [[]]
    for group in table.groups:
        for columns in [group] if _span(group) <= room else [[column] for column in group]:
            if parts[-1] and _span(parts[-1] + columns) > room:
                parts.append([])
            parts[-1] += columns
    lines = [line for part in parts for line in ("", *_part_lines(table, part, name_width))]
    return lines[1:]


def _part_lines(table: "Table", columns: Sequence["Column"], name_width: int) -> Iterator[str]:
    widths = [_span([column]) for column in columns]

    def line(name: str, cells: Sequence[str]) -> str:
        padded = (" " * (w - cell_len(cell)) + cell for w, cell in zip(widths, cells, strict=False))
        return (name + " " * (name_width - cell_len(name)) + "".join(padded)).rstrip()

    yield line("", [_heading(column) if column.unit else "" for column in columns])
    yield line(table.heading, [column.unit or _heading(column) for column in columns])
    yield "-" * (name_width + sum(widths))
    for row, name in enumerate(table.names):
        first, *rest = chop_cells(_shorten(name, _LINES_PER_NAME * name_width), name_width) or [""]
        yield line(first, [column.cells[row] for column in columns])
        yield from rest


def _heading(column: "Column") -> str:
    return _shorten(column.heading, _WIDEST_HEADING)


def _span(columns: Sequence["Column"]) -> int:
    texts = ([_heading(column), column.unit, *column.cells] for column in columns)
    return sum(_GUTTER + max(map(cell_len, own)) for own in texts)


def _shorten(name: str, width: int) -> str:
    from glb_gym.evaluation.tables import shorten

    return shorten(name, width, cell_len)
