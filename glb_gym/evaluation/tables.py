"""Tables of results as plain text cells, which the terminal and the report each lay out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from glb_gym.agents.baselines import WEIGHTS
from glb_gym.arrays import Array
from glb_gym.evaluation.comparisons import Comparison
from glb_gym.evaluation.formatting import (
    NOTHING,
    UNKNOWN,
    counted,
    interval,
    numbers,
    percent,
    weight,
)
from glb_gym.evaluation.marks import explain
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.statistics import Standing
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.totals import BASELINES, COMPARED
from glb_gym.model.text import printable

TOTALS_NOTES = (
    "Facility energy is server energy times PUE. $ per t avoided is the extra cost of running "
    "over the carbon saved, both against nearest; below 0, money is saved too.",
    "nearest sends demand to its nearest site, and all minimises a weighted sum of the "
    "fleet's bill, carbon and water. Neither weighs equity.",
    "MW switched adds up every rise in a site's load. Latency, if given, is the round trip.",
)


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


def mark_notes(*comparisons: Comparison) -> list[str]:
    """Explain each mark that the agents of these comparisons carry."""
    signs = (comparison.marks(agent) for comparison in comparisons for agent in comparison.runs)
    return explain("".join(signs))


def caveats(*comparisons: Comparison) -> list[str]:
    """Return the caveats of these comparisons' runs, each once."""
    runs = (run for comparison in comparisons for run in comparison.each_run())
    return list(dict.fromkeys(caveat for run in runs for caveat in run.caveats))


def foresight_notes(*comparisons: Comparison) -> list[str]:
    """Say what each agent foresees, for a table that has no column for it."""
    phrases = dict.fromkeys(
        f"{printable(agent)}: {_foresees(comparison, agent)}"
        for comparison in comparisons
        for agent in comparison.runs
        if comparison.foresight(agent) != ""
    )
    return [f"What agents foresee. {'; '.join(phrases)}."] if phrases else []


def describe(comparison: Comparison) -> str:
    """Say what was run: the fleet, the windows, the weights and any limits."""
    setting, windows = comparison.setting, len(comparison.windows)
    span = counted(setting.hours, "hour")
    if windows > 1:
        span = f"{windows} windows of {span}"
    if setting.step_minutes != 60:
        span += f" in {setting.step_minutes}-minute steps"
    parts = [counted(len(setting.sites), "site"), span, weights(comparison)]
    return ", ".join(parts + setting.limits.phrases())


def weights(comparison: Comparison) -> str:
    """Say the two weights, with their units."""
    return "μ = {} $/t and {} $/m³".format(*(weight(mu, 6) for mu in comparison.setting.weights))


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
    count = comparison.setting.limits.worst_sites
    judged = [
        Column(burden.title, "max" if count == 1 else f"worst {count}", numbers(worst))
        for burden in reversed(comparison.burdens)
        if (burden.judge or count > 1)
        and (worst := [comparison.worst(agent, burden) for agent in agents])
    ]
    service = [
        Column(printable(model), "share", [f"{share:.1%}" for share in means[f"share_{model}"]])
        for model in comparison.setting.models
        if len(comparison.setting.models) > 1
    ]
    service += _optional("Mean", "quality", numbers(means["mean_quality"]))
    if any(means["unserved_mwh"]):
        service.append(Column("Unserved", "MWh", numbers(means["unserved_mwh"])))
    return _by_agent(comparison, agents, paper, judged, service)


def cost_table(comparison: Comparison, agents: Sequence[str]) -> Table:
    """Return the parts of the objective: what is paid, and the charges that only steer the plan."""
    means, setting = _mean_metrics(comparison, agents), comparison.setting
    columns = [Column("Operating", "cost $", numbers(means["operating_cost"]))]
    if any(setting.weights):
        columns.append(Column("Equity", "charge", numbers(means["equity_cost"])))
    if setting.limits.carbon_budget or setting.limits.water_budget:
        columns.append(Column("Overrun", "charge", numbers(means["overrun_cost"])))
    return _by_agent(comparison, agents, columns if len(columns) > 1 else [])


def cost_notes(comparison: Comparison) -> list[str]:
    """Say what the charges are, and what they are levied on."""
    lines = []
    if any(comparison.setting.weights):
        carbon, water = comparison.burdens
        worst = f"{carbon.whose} {carbon.noun} and {water.noun}"
        lines.append(f"The equity charge is the weights times the {worst}. Nobody pays it.")
    if any(comparison.setting.limits.hard_budgets):
        lines.append(
            "The overrun charge on a limit is a nominal fine, which only ranks the agents."
        )
    return lines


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
    foreseen = [Column("Foresees", "", [_foresees(comparison, agent) for agent in agents])]
    any_foresight = any(row.foresight != "" for row in rows)
    return _by_agent(comparison, agents, scores, paired, foreseen if any_foresight else [])


def notes(comparison: Comparison, rows: Sequence[Standing]) -> list[str]:
    """Return what a reader of `score_table` must know about its marks and its intervals."""
    lines = mark_notes(comparison) + caveats(comparison)
    if any(math.isfinite(row.difference_low) for row in rows):
        lines.append(
            f"The baseline is {printable(rows[0].baseline)}. Differences from it are in points "
            "of gap, paired by window; below 0 is better."
        )
    breaks = attrgetter("breaks_limits")
    if last := ", ".join(
        printable(row.agent) for row in rows if comparison.mean(row.agent, breaks)
    ):
        lines.append(f"Ranked after the rest, for ending over 2% beyond a limit: {last}.")
    agents = defaultdict(list)
    for row in rows:
        for note in filter(None, row.note.split("; ")):
            agents[note].append(printable(row.agent))
    for note, names in agents.items():
        everyone = len(names) == len(rows)
        lines.append(f"{note.capitalize()}." if everyone else f"{', '.join(names)}: {note}.")
    return lines


def totals_table(comparison: Comparison, agents: Sequence[str]) -> Table:
    """Return the fleet's totals under each agent, their change from `nearest`, and operations."""
    means, limits = _mean_metrics(comparison, agents), comparison.setting.limits
    amounts = [
        Column("Facility", "MWh", _numbers_or_unknown(means["energy_mwh"])),
        Column("Bill", "$", numbers(means["energy_cost"])),
        Column("Carbon", "total t", numbers(means["carbon_total"])),
        Column("Water", "total m³", numbers(means["water_total"])),
    ]
    nearest = {agent: comparison.baseline_totals(agent) for agent in agents}
    changes = [sums and comparison.totals(agent).against(sums) for agent, sums in nearest.items()]

    def cells(name: str, form: str) -> list[str]:
        values = (getattr(change, name, None) for change in changes)
        texts = (NOTHING if value is None else format(value, form) for value in values)
        return [text if change else UNKNOWN for text, change in zip(texts, changes, strict=True)]

    against = [Column(name.title(), "vs nearest", cells(name, "+z,.1%")) for name in COMPARED]
    against.append(Column("$ per t", "avoided", cells("cost_per_tonne_avoided", "z,.1f")))
    operations = [Column("Switched", "MW", numbers(means["switched_mw"]))]
    prices = limits.switching_cost, limits.carbon_price, limits.water_price
    for name in compress(("switching", *FOOTPRINTS), prices):
        operations.append(Column(name.title(), "cost $", numbers(means[f"{name}_cost"])))
    operations += _optional("Latency", "mean ms", numbers(means["latency_mean"]))
    operations += _optional("Latency", "p95 ms", numbers(means["latency_p95"]))
    return _by_agent(comparison, agents, amounts, against, operations)


def weighs_equity(agent: str) -> bool:
    """Say whether an agent's name is not that of an equity-blind baseline."""
    return agent.partition("(")[0] not in (*WEIGHTS, "nearest", "random")


def raised_totals(comparison: Comparison, agents: Sequence[str]) -> list[str]:
    """Say which totals are higher under the equity-aware agents than under each baseline."""
    if not any(comparison.setting.weights):  # No agent then weighs equity.
        return []
    sentences = []
    for baseline in BASELINES:
        rises = defaultdict(list)
        for agent in agents:
            other = comparison.baseline_totals(agent, baseline)
            if other is not None and weighs_equity(agent):
                for total, rise in comparison.totals(agent).raised_over(other).items():
                    rises[total].append(f"{printable(agent)} {rise}")
        sentences += [
            f"Equity raises the fleet's total {total} above that of the equity-blind "
            f"“{baseline}”: {', '.join(rises[total])}."
            for total in COMPARED
            if total in rises
        ]
    return sentences


def site_table(comparison: Comparison, agents: Sequence[str], attribute: str, unit: str) -> Table:
    """Return the mean of a result's array by site, such as `carbon`, under each agent."""
    sites = comparison.setting.sites

    def measure(run: Result) -> Array:
        values = getattr(run, attribute)
        return np.full(len(sites), np.nan) if values is None else values

    values = np.array([comparison.mean(agent, measure) for agent in agents])
    cells = np.reshape(_numbers_or_unknown(values.ravel()), values.shape).tolist()
    columns = [
        Column(printable(agent) + comparison.marks(agent), unit, column)
        for agent, column in zip(agents, cells, strict=True)
    ]
    return Table("Site", [printable(site) for site in sites], [columns])


def budget_table(comparison: Comparison, agents: Sequence[str]) -> Table | None:
    """Return the mean share of each budget that each agent used, or None if there is no budget.

    A "!" marks an allowance that some run passed.
    """
    first = comparison.each_run()[0].budgets
    if first is None:
        return None
    budgets = [tuple(place) for place in np.argwhere(np.isfinite(first.allowance))]
    kinds = list(FOOTPRINTS)
    columns, unit = [], "of pace" if first.pace_only.any() else "used"
    for agent in agents:
        shares = comparison.mean(agent, attrgetter("budgets.share"))
        over = comparison.mean(agent, attrgetter("budgets.over"))
        cells = [
            "! " * bool(over[place])
            + (NOTHING if np.isnan(shares[place]) else f"{shares[place]:,.1%}")
            for place in budgets
        ]
        columns.append(Column(printable(agent) + comparison.marks(agent), unit, cells))
    names = [f"{printable(first.sites[site])}, {kinds[kind]}" for kind, site in budgets]
    return Table("Budget", names, [columns])


def budget_notes(comparison: Comparison, agents: Sequence[str]) -> list[str]:
    """Say who kept within every budget, and which the optimum passes and by how much."""
    first, limits = comparison.each_run()[0].budgets, comparison.setting.limits
    if first is None:
        return []
    kept = [
        agent for agent in agents if not comparison.mean(agent, attrgetter("budgets.over")).any()
    ]
    several = len(comparison.windows) > 1
    always, is_part = " in every window" * several, np.less(first.covered, 1).any()
    verb, mark = ("Kept to the pace of", "over its pace") if is_part else ("Met", "missed")
    lines = [f"{verb} every budget{always}: {', '.join(map(printable, kept)) or 'no agent'}."]
    if len(kept) < len(agents):
        lines[0] += f" ! marks a budget {mark}{' in at least one window' * several}."
    optima = {run.scenario.digest: run.optimum_budgets for run in comparison.each_run()}
    known = [use for use in optima.values() if use]
    if passing := [use for use in known if use.over.any()]:
        worst = max(passing, key=lambda use: use.cost)
        where = f" in {len(passing)} of {len(known)} windows, and in the worst" * several
        overruns = printable("; ".join(worst.overruns()))
        if worst.is_impossible(limits):
            lines.append(
                f"No plan {first.keeps} every budget. The closest goes over{where}: {overruns}."
            )
        else:
            lines.append(
                f"At the stated overrun price, the optimum goes over{where}: {overruns}. Without "
                "that price, it keeps within every budget if any plan can."
            )
    elif len(known) == len(optima):
        lines.append(f"The optimum {first.keeps} every budget{always}.")
    return lines


def gap_table(boards: Sequence[tuple[str, Comparison, Sequence[Standing]]]) -> Table:
    """Return a column of mean gaps, with their intervals, for each titled leaderboard.

    `mark_notes` explains its marks.
    """
    agents = list(dict.fromkeys(row.agent for _, _, rows in boards for row in rows))
    oracles = {row.agent for _, _, rows in boards for row in rows if row.oracle}
    columns = []
    for title, comparison, rows in boards:
        cells = dict.fromkeys(agents, NOTHING)
        for row in rows:
            cells[row.agent] = percent(row.gap) + comparison.marks(row.agent).removeprefix("*")
            if math.isfinite(row.gap_low):
                cells[row.agent] += f"\n{interval(row.gap_low, row.gap_high)}"
        windows = counted(len(comparison.windows), "window")
        columns.append(Column(printable(title), windows, list(cells.values())))
    return Table(
        "Agent", [printable(agent) + "*" * (agent in oracles) for agent in agents], [columns]
    )


def _by_agent(comparison: Comparison, agents: Sequence[str], *groups: list[Column]) -> Table:
    names = [printable(agent) + comparison.marks(agent) for agent in agents]
    return Table("Agent", names, [group for group in groups if group])


def _foresees(comparison: Comparison, agent: str) -> str:
    foresight = comparison.foresight(agent)
    return UNKNOWN if foresight is None else printable(foresight) or "nothing"


def _numbers_or_unknown(values: Iterable[float]) -> list[str]:
    return [UNKNOWN if cell == NOTHING else cell for cell in numbers(values)]


def _optional(heading: str, unit: str, cells: list[str]) -> list[Column]:
    return [Column(heading, unit, cells)] if set(cells) != {NOTHING} else []


def _mean_metrics(comparison: Comparison, agents: Sequence[str]) -> dict[str, list[float]]:
    """Return each metric's mean for each agent. It is NaN if some run lacks it."""

    def measure(run: Result) -> Array:
        return np.array(list(run.metrics().values()), dtype=float)

    means = np.array([comparison.mean(agent, measure) for agent in agents])
    return dict(zip(comparison.each_run()[0].metrics(), means.T.tolist(), strict=True))
