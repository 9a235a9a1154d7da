"""Tables of results that fit a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len, chop_cells

from glb_gym.cli.terminal import say
from glb_gym.evaluation import tables
from glb_gym.evaluation.comparisons import Comparison
from glb_gym.evaluation.formatting import numbers, percent, shorten
from glb_gym.evaluation.statistics import standings
from glb_gym.evaluation.tables import Column, Table
from glb_gym.model.text import printable

_GUTTER, _NARROWEST_NAMES, _LINES_PER_NAME, _WIDEST_HEADING = 2, 16, 3, 16


def show(*blocks: Table | str) -> None:
    """Print tables and paragraphs within the terminal's width. An empty text is an empty line."""
    width = max(shutil.get_terminal_size().columns, 40)
    for block in blocks:
        lines = textwrap.wrap(block, width) if isinstance(block, str) else table_lines(block, width)
        for line in lines or [""]:
            say(line)


def show_comparison(comparison: Comparison, baseline: str | None = None) -> None:
    """Print a comparison's heading, tables and notes."""
    rows = standings(comparison, baseline)
    notes = tables.notes(comparison, rows)
    if len(comparison.windows) > 1:
        notes.insert(0, "Each number is a mean over the windows.")
    agents = [row.agent for row in rows]
    scores = tables.metric_table(comparison, agents)
    scores.groups.extend(tables.score_table(comparison, rows).groups)
    scores.groups.extend(tables.cost_table(comparison, agents).groups)
    totals = tables.totals_table(comparison, agents)
    totals.groups.extend(tables.operations_table(comparison, agents).groups)
    notes += [*tables.cost_notes(comparison), *tables.TOTALS_NOTES]
    notes += tables.raised_totals(comparison, agents) + tables.raised_sites(comparison, agents)
    notes += tables.budget_notes(comparison, agents)
    show(_title(comparison))
    for table in filter(None, (scores, totals, tables.budget_table(comparison, agents))):
        show("", table)
    show("", *notes)


def show_overview(comparison: Comparison) -> None:
    """Print the built-in agents' runs on one screen: a table, its gist, and what to run next."""
    gaps = {row.agent: row.gap for row in standings(comparison, None)}
    runs = {run.agent: run for run in comparison.each_run()}
    cells = {
        "Gap": [percent(gap) for gap in gaps.values()],
        "Bill $": numbers(runs[agent].energy_cost for agent in gaps),
        "Worst carbon t": numbers(runs[agent].carbon.max() for agent in gaps),
        "Worst water m³": numbers(runs[agent].water.max() for agent in gaps),
        "Total carbon t": numbers(runs[agent].carbon.sum() for agent in gaps),
    }
    names = [agent + tables.marks(comparison, agent) for agent in gaps]
    table = Table("Agent", names, [[Column(heading, "", own) for heading, own in cells.items()]])
    best = next(agent for agent in gaps if not comparison.is_oracle(agent))
    notes = [
        f"Counting the bill and the worst sites' footprints, {best} costs {percent(gaps[best])} "
        "more than the best plan in hindsight, and not routing (nearest) "
        f"{percent(gaps['nearest'])} more.",
        "* sees the future. ppo is mostly a solver. For every table, add --full.",
    ]
    if any("‡" in name for name in names):
        notes.append(f"‡ {tables.MARKS['‡']}")
    # After `make run`, the command is not on the PATH.
    unlisted = sys.argv[0].endswith("glb-gym") and not shutil.which("glb-gym")
    show(_title(comparison), table, "", *notes)
    say(f"Next: {sys.argv[0] if unlisted else 'glb-gym'} evaluate --report report.html")


def _title(comparison: Comparison) -> str:
    return f"{printable(comparison.setting.name)}: {tables.describe(comparison)}"


def table_lines(table: Table, width: int) -> list[str]:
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


def _part_lines(table: Table, columns: Sequence[Column], name_width: int) -> Iterator[str]:
    widths = [_span([column]) for column in columns]

    def line(name: str, cells: Sequence[str]) -> str:
        padded = (" " * (w - cell_len(cell)) + cell for w, cell in zip(widths, cells, strict=False))
        return (name + " " * (name_width - cell_len(name)) + "".join(padded)).rstrip()

    if any(column.unit for column in columns):
        yield line("", [_heading(column) if column.unit else "" for column in columns])
    yield line(table.heading, [column.unit or _heading(column) for column in columns])
    yield "-" * (name_width + sum(widths))
    for row, name in enumerate(table.names):
        first, *rest = chop_cells(
            shorten(name, _LINES_PER_NAME * name_width, cell_len), name_width
        ) or [""]
        yield line(first, [column.cells[row] for column in columns])
        yield from rest


def _heading(column: Column) -> str:
    return shorten(column.heading, _WIDEST_HEADING, cell_len)


def _span(columns: Sequence[Column]) -> int:
    texts = ([_heading(column), column.unit, *column.cells] for column in columns)
    return sum(_GUTTER + max(map(cell_len, own)) for own in texts)
