"""Tables of results that fit a terminal."""

import io
import shutil
import sys
import textwrap
from collections.abc import Sequence

import rich.table
from rich.box import Box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from glb_gym.cli.terminal import say
from glb_gym.evaluation import tables
from glb_gym.evaluation.changes import gains_and_losses
from glb_gym.evaluation.comparisons import Comparison
from glb_gym.evaluation.formatting import numbers, percent, shorten
from glb_gym.evaluation.statistics import standings
from glb_gym.evaluation.tables import Column, Table
from glb_gym.model.text import printable

_GUTTER, _NARROWEST_NAMES, _LINES_PER_NAME, _WIDEST_HEADING = 2, 16, 3, 16
_RULE = Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)  # A line under the headings alone


def show(*blocks: Table | str) -> None:
    """Print tables and paragraphs within the terminal's width. An empty text is an empty line."""
    width = max(shutil.get_terminal_size().columns, 40)
    for block in blocks:
        lines = (
            textwrap.wrap(block, width) if isinstance(block, str) else _table_lines(block, width)
        )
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
    notes += [*tables.cost_notes(comparison), *tables.TOTALS_NOTES]
    notes += tables.raised_totals(comparison, agents) + gains_and_losses(comparison, agents)
    if use := comparison.each_run()[0].budgets:
        notes += tables.budget_notes(comparison, agents) + use.notes(comparison.setting.limits)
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
    names = [agent + comparison.marks(agent) for agent in gaps]
    table = Table(
        "Agent", names, [[Column(heading, "", texts) for heading, texts in cells.items()]]
    )
    best = next(agent for agent in gaps if not comparison.is_oracle(agent))
    notes = [
        f"Counting the bill and the worst sites' footprints, {best} costs {percent(gaps[best])} "
        "more than the best plan in hindsight, and not routing (nearest) "
        f"{percent(gaps['nearest'])} more.",
        " ".join([*tables.mark_notes(comparison), "For every table, add --full."]),
    ]
    # After `make run`, the command is not on the PATH.
    unlisted = sys.argv[0].endswith("glb-gym") and not shutil.which("glb-gym")
    show(_title(comparison), table, "", *notes)
    say(f"Next: {sys.argv[0] if unlisted else 'glb-gym'} evaluate --report report.html")


def _title(comparison: Comparison) -> str:
    return f"{printable(comparison.setting.name)}: {tables.describe(comparison)}"


def _table_lines(table: Table, width: int) -> list[str]:
    """Lay a table out within `width`. Names wrap, and columns that do not fit move below.

    Rich alone would cut numbers short to make them fit.
    """
    longest = max(map(cell_len, [table.heading, *table.names]))
    name_width = min(longest, max(width - max(map(_span, table.groups)), _NARROWEST_NAMES))
    names = [shorten(name, _LINES_PER_NAME * name_width) for name in table.names]
    parts: list[list[Column]] = [[]]
    for group in table.groups:
        for columns in [group] if name_width + _span(group) <= width else [[c] for c in group]:
            if parts[-1] and name_width + _span(parts[-1] + columns) > width:
                parts.append([])
            parts[-1] += columns
    text = io.StringIO()
    for part in parts:
        grid = rich.table.Table(box=_RULE, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
        grid.add_column(Text(table.heading), width=name_width, overflow="fold")
        for column in part:
            grid.add_column(Text("\n".join(_heading(column))), justify="right", no_wrap=True)
        for row in zip(names, *(column.cells for column in part), strict=True):
            grid.add_row(*map(Text, row))
        Console(file=text, width=name_width + _span(part), color_system=None).print(grid, "")
    return [line.rstrip() for line in text.getvalue().rstrip().splitlines()]


def _heading(column: Column) -> list[str]:
    return [shorten(column.heading, _WIDEST_HEADING), *filter(None, [column.unit])]


def _span(columns: Sequence[Column]) -> int:
    return sum(_GUTTER + max(map(cell_len, _heading(column) + column.cells)) for column in columns)
