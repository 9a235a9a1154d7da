"""The benchmark's tables, as Markdown and as LaTeX."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from glb_gym.data.tasks import TASKS
from glb_gym.evaluation.formatting import NOTHING, counted
from glb_gym.evaluation.tables import Column, Table
from glb_gym.experiments.markdown import markdown_table
from glb_gym.model.text import printable
from glb_gym.version import __version__

Row = dict[str, Any]

MARKS = {
    "*": "An oracle: it sees some of the future.",
    "‡": "Trained or selected on some of the scored hours.",
    "?": "Whether it was trained or selected on the scored hours is unknown.",
    "§": "Scored under an assumption, or unlike in training.",
}
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"‡": r"\ddag{}", "§": r"\S{}", "–": "--", "−": "$-$", "[": "{[}", "*": "{*}"},
    **{"μ": r"$\mu$", "η": r"$\eta$", "λ": r"$\lambda$", "γ": r"$\gamma$", "κ": r"$\kappa$"},
}


class Sheet(NamedTuple):
    """Tables by their titles, and the notes on them.

    Attributes:
        tables: The gaps, and then any differences. A cell is "value" or "value (low to high)".
        notes: What the marks mean, and every departure from the protocol.
        agents: In the order of the first table's rows.
    """

    tables: dict[str, Table]
    notes: list[str]
    agents: list[str]


def marks(row: Row) -> str:
    """Return the signs of `MARKS` that apply to an agent on a task."""
    seen = row["seen_in_training"]
    holds = row["oracle"], seen, seen is None, row["note"]
    return "".join(mark for mark, applies in zip(MARKS, holds, strict=True) if applies)


def sheet(rows: Sequence[Row], every_task: Sequence[str], departures: Sequence[str]) -> Sheet:
    """Lay out rows of scores, with the best agent first and those that skipped a task last."""
    tasks, split = list(dict.fromkeys(row["task"] for row in rows)), rows[0]["split"]
    by_agent: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in rows:
        by_agent[row["agent"]][row["task"]] = row

    def rank(agent: str) -> tuple[int, float]:
        gaps = [max(row["gap"], 0.0) for row in by_agent[agent].values()]
        return -len(gaps), math.prod(gaps)

    ranked = {agent: by_agent[agent] for agent in sorted(by_agent, key=rank)}
    ran = {agent: own for agent, own in ranked.items() if not _first(own)["stored"]}
    title = f"Mean gap to the offline optimum in percent, on the {split} split, with 95% intervals"
    tables = {f"{title} (glb-gym {__version__})": _table(ranked, tasks, "gap")}
    if ran:
        title = "Difference from eGLB in points of gap, paired by window; below 0 is better"
        tables[title] = _table(ran, tasks, "difference")
    return Sheet(tables, _notes(rows, tasks, every_task, departures), list(ranked))


def _first(own: dict[str, Row]) -> Row:
    return next(iter(own.values()))


def _table(agents: dict[str, dict[str, Row]], tasks: Sequence[str], measure: str) -> Table:
    """A mark follows the agent's name if it holds on every task, and otherwise the numbers."""
    names, cells = [], []
    for agent, own in agents.items():
        signs = {task: marks(row) for task, row in own.items()}
        common = "".join(mark for mark in MARKS if all(mark in one for one in signs.values()))
        rest = {task: "".join(m for m in one if m not in common) for task, one in signs.items()}
        seeds = sorted({row["seeds"] for row in own.values()})
        pooled = f" ({' or '.join(map(str, seeds))} seeds)" if seeds != [1] else ""
        names.append(printable(agent) + common + pooled)
        cells.append({task: _cell(row, measure, rest[task]) for task, row in own.items()})
        anywhere = "".join(mark for mark in MARKS if mark in "".join(rest.values()))
        cells[-1]["Score"] = _cell(_first(own), "score", anywhere)
    scored = measure == "gap" and any(own["Score"] != NOTHING for own in cells)
    headings = ["Score", *tasks] if scored else tasks
    columns = [Column(one, "", [own.get(one, NOTHING) for own in cells]) for one in headings]
    return Table("Agent", names, [[column] for column in columns])


def _cell(row: Row, measure: str, signs: str) -> str:
    form = "+z.2f" if measure == "difference" else "z.2f"
    value, low, high = (100 * row[measure + end] for end in ("", "_low", "_high"))
    if math.isnan(value):
        return NOTHING
    ends = "" if math.isnan(low) else f" ({low:{form}} to {high:{form}})"
    return f"{value:{form}}{signs}{ends}".replace("-", "−")


def _notes(
    rows: Sequence[Row], tasks: Sequence[str], every_task: Sequence[str], departures: Sequence[str]
) -> list[str]:
    used = "".join(map(marks, rows))
    notes = [f"{mark} {meaning}" for mark, meaning in MARKS.items() if mark in used]
    notes += dict.fromkeys(f"§ {row['agent']}: {row['note']}" for row in rows if row["note"])
    generated = defaultdict(list)
    for task in tasks:
        generated[TASKS[task].synthetic].append(task)
    notes += [f"Synthetic {what}: {', '.join(own)}." for what, own in generated.items() if what]
    if single := dict.fromkeys(row["task"] for row in rows if row["windows"] == 1):
        notes.append(f"One window, so an interval covers seeds only: {', '.join(single)}.")
    if rows[0]["split"] != "test":
        notes.append("These are validation windows, for tuning. The protocol scores test windows.")
    score = f"A score is the geometric mean of the gaps on all {counted(len(every_task), 'task')}"
    ran = len(set(tasks) & set(every_task))
    notes.append(f"{score}." if ran == len(every_task) else f"{score}. With {ran}, there is none.")
    return [*notes, *map(printable, departures)]


def markdown(sheet: Sheet) -> str:
    """Return the tables, with the notes after the last."""
    *earlier, last = sheet.tables.items()
    return "\n".join(
        [*(markdown_table(*one) for one in earlier), markdown_table(*last, sheet.notes)]
    )


def latex(sheet: Sheet) -> str:
    """Return one float, whose tables shrink to the line if they are too wide."""
    lines = [r"% Needs \usepackage{booktabs,graphicx}", r"\begin{table*}", r"\centering\small"]
    lines.append(rf"\caption{{{_escaped('. Below: '.join(sheet.tables))}.}}\smallskip")
    lines.append(r"\renewcommand{\arraystretch}{1.25}")
    for table in sheet.tables.values():
        columns = [column for group in table.groups for column in group]
        rows = zip(table.names, *(column.cells for column in columns), strict=True)
        lines += [
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * len(columns)}}}",
            r"\toprule",
            " & ".join(map(_escaped, [table.heading, *(one.heading for one in columns)])) + r" \\",
            r"\midrule",
            *(" & ".join([_escaped(name), *map(_latex_cell, own)]) + r" \\" for name, *own in rows),
            r"\bottomrule",
            r"\end{tabular}}\par\medskip",
        ]
    notes = "\n".join(map(_escaped, sheet.notes))
    lines += [rf"\parbox{{\linewidth}}{{\footnotesize {notes}}}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


def _latex_cell(cell: str) -> str:
    """Set an interval's ends below and above the line, which keeps ten tasks on a page."""
    if parts := re.fullmatch(r"(.+) \((.+) to (.+)\)", cell):
        low, high = (end.replace("−", "-") for end in parts.groups()[1:])
        return rf"{_escaped(parts[1])}$_{{\,{low}}}^{{\,{high}}}$"
    return _escaped(cell)


def _escaped(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in text)
