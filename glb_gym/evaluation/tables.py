"""Tables of results as plain text cells, which the terminal and the report each lay out."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glb_gym.evaluation.comparisons import Comparison
from glb_gym.evaluation.formatting import NOTHING, counted, interval, numbers, percent
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.statistics import Standing
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.kernels import Array
from glb_gym.model.text import printable


class Column(NamedTuple):
    """A column of formatted numbers."""

    heading: str
    unit: str
    cells: list[str]


class Table(NamedTuple):
    """Named rows, and groups of columns that belong side by side."""

    heading: str
    names: list[str]
    groups: list[list[Column]]


def marks(comparison: Comparison, agent: str) -> str:
    """Return * for an oracle and † for an agent that lacks some windows, as `notes` explains."""
    return "*" * comparison.is_oracle(agent) + "†" * (not comparison.is_complete(agent))


def describe(comparison: Comparison) -> str:
    """Say what was run: the fleet, the windows and the weights."""
    setting, windows = comparison.setting, len(comparison.windows)
    span = counted(setting.hours, "hour")
    if windows > 1:
        span = f"{windows} windows of {span}"
    if setting.step_minutes != 60:
        span += f" in {setting.step_minutes}-minute steps"
    return f"{counted(len(setting.sites), 'site')}, {span}, {weights(comparison)}"


def weights(comparison: Comparison) -> str:
    """Say the two weights, with their units."""
    return "μ = {:,.6g} $/t and {:,.6g} $/m³".format(*comparison.setting.weights)


def metric_table(comparison: Comparison, agents: Sequence[str]) -> Table:
    """Return the paper's metrics, and the model mix, quality and unserved demand if they apply."""
    means = _mean_metrics(comparison, agents)
    paper = [Column("Energy", "avg $", numbers(means["energy_avg"]))]
    for kind, unit in reversed(FOOTPRINTS.items()):
        paper += [
            Column(kind.title(), f"avg {unit}", numbers(means[f"{kind}_avg"])),
            Column(kind.title(), f"max {unit}", numbers(means[f"{kind}_max"])),
            Column("max/", "avg", [f"{ratio:.2f}" for ratio in means[f"{kind}_ratio"]]),
        ]
    service = [
        Column(printable(model), "share", [f"{one:.1%}" for one in means[f"share_{model}"]])
        for model in comparison.setting.models
        if len(comparison.setting.models) > 1
    ]
    service += _optional("Mean", "quality", numbers(means["mean_quality"]))
    if any(means["unserved_mwh"]):
        service.append(Column("Unserved", "MWh", numbers(means["unserved_mwh"])))
    return _by_agent(comparison, agents, paper, service)


def score_table(comparison: Comparison, rows: Sequence[Standing]) -> Table:
    """Return the objective and the gap, with the bound and the intervals where there are any."""
    agents = [row.agent for row in rows]
    means = _mean_metrics(comparison, agents)
    scores = [
        Column("Objective", "$", numbers(means["objective"])),
        Column("Gap", "", [percent(row.gap) for row in rows]),
        *_optional("95%", "interval", [interval(row.gap_low, row.gap_high) for row in rows]),
        *_optional("Theorem 1", "bound", [percent(bound) for bound in means["gap_bound"]]),
    ]
    ends = [interval(row.difference_low, row.difference_high, True) for row in rows]
    paired = _optional("95%", "interval", ends)
    if paired:
        differences = [percent(row.difference, True) for row in rows]
        paired.insert(0, Column("Against", "baseline", differences))
    return _by_agent(comparison, agents, scores, paired)


def notes(comparison: Comparison, rows: Sequence[Standing]) -> list[str]:
    """Return what a reader of `score_table` must know about its marks and its intervals."""
    lines = []
    if any(row.oracle for row in rows):
        lines.append("* An oracle: it sees some of the future.")
    if not all(comparison.is_complete(row.agent) for row in rows):
        lines.append("† Not scored on every window.")
    if any(math.isfinite(row.difference_low) for row in rows):
        lines.append(
            f"The baseline is {printable(rows[0].baseline)}. Differences from it are in points "
            "of gap, paired by window; below 0 is better."
        )
    agents = defaultdict(list)
    for row in rows:
        for note in filter(None, row.note.split("; ")):
            agents[note].append(printable(row.agent))
    for note, names in agents.items():
        everyone = len(names) == len(rows)
        lines.append(f"{note.capitalize()}." if everyone else f"{', '.join(names)}: {note}.")
    return lines


def site_table(comparison: Comparison, agents: Sequence[str], kind: str) -> Table:
    """Return each site's mean carbon or water under each agent."""
    values = np.array([comparison.footprints(agent, kind) for agent in agents])
    cells = np.reshape(numbers(values.ravel()), values.shape).tolist()
    columns = [
        Column(printable(agent) + marks(comparison, agent), FOOTPRINTS[kind], own)
        for agent, own in zip(agents, cells, strict=True)
    ]
    return Table("Site", [printable(site) for site in comparison.setting.sites], [columns])


def gap_table(boards: Sequence[tuple[str, Comparison, Sequence[Standing]]]) -> Table:
    """Return a column of mean gaps, with their intervals, for each titled leaderboard."""
    agents = list(dict.fromkeys(row.agent for _, _, rows in boards for row in rows))
    oracles = {row.agent for _, _, rows in boards for row in rows if row.oracle}
    columns = []
    for title, comparison, rows in boards:
        cells = dict.fromkeys(agents, NOTHING)
        for row in rows:
            cells[row.agent] = percent(row.gap) + "†" * (not comparison.is_complete(row.agent))
            if math.isfinite(row.gap_low):
                cells[row.agent] += f"\n{interval(row.gap_low, row.gap_high)}"
        windows = counted(len(comparison.windows), "window")
        columns.append(Column(printable(title), windows, list(cells.values())))
    return Table("Agent", [printable(one) + "*" * (one in oracles) for one in agents], [columns])


def _by_agent(comparison: Comparison, agents: Sequence[str], *groups: list[Column]) -> Table:
    names = [printable(agent) + marks(comparison, agent) for agent in agents]
    return Table("Agent", names, [group for group in groups if group])


def _optional(heading: str, unit: str, cells: list[str]) -> list[Column]:
    return [Column(heading, unit, cells)] if set(cells) != {NOTHING} else []


def _mean_metrics(comparison: Comparison, agents: Sequence[str]) -> dict[str, list[float]]:
    """Return each metric's mean for each agent. It is NaN if some run lacks it."""

    def measure(run: Result) -> Array:
        return np.array(list(run.metrics().values()), dtype=float)

    means = np.array([comparison.mean(agent, measure) for agent in agents])
    return dict(zip(comparison.each_run()[0].metrics(), means.T.tolist(), strict=True))
