"""What equity costs: the trade-off between the operating cost and the worst-off sites."""

import math
from collections.abc import Sequence

import numpy as np

from glb_gym.evaluation import tables
from glb_gym.evaluation.burdens import Burden
from glb_gym.evaluation.comparisons import EXTRA_COST_TAG, Comparison, WeightSweep
from glb_gym.evaluation.formatting import amount, counted, listed, moves, numbers, signed, weight
from glb_gym.evaluation.plots.agents import AgentStyles, draw_tradeoff
from glb_gym.evaluation.report.images import image
from glb_gym.evaluation.report.section import Section
from glb_gym.evaluation.statistics import standings
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.tables import Column, Table

EXTRA_COST = 0.03
"""The page answers what this share of extra cost buys, unless the user asked for another."""

_MOST_ROWS = 7
_QUESTION = "What does equity cost?"
_TRACE = "For curves over the weights, run glb-gym evaluate --tradeoff."

Point = tuple[Comparison, str]


def price_of_equity(
    sweep: WeightSweep, best: str, baseline: str | None, styles: AgentStyles
) -> Section:
    """Compare the agents, and follow one through the weights: the optimum, or else the best."""
    weighted, main, judged = sweep.affordable(), sweep.main, sweep.main.burdens
    curves = {
        agent: own
        for agent in dict.fromkeys(["offline", best, *main.runs])
        if len(own := [one for one in weighted if agent in one.runs]) > 1
    }
    here = next(one for one in weighted if one.setting == main.setting)
    if not any(any(one.setting.weights) for one in sweep.weighted):
        return Section(_QUESTION, ["No weight is set on equity. Set mu_carbon or mu_water to see."])
    if not curves and len(here.runs) == 1:
        return Section(_QUESTION, [f"One agent at one pair of weights cannot show that. {_TRACE}"])
    section = Section(_QUESTION, [_against_cheapest(here, best, judged)])
    section.notes.append(
        "Lower left is better. A weight is the charge on each t or m³ at the worst site. Large "
        f"marks are at the {_weights(main)} in use."
    )
    if curves:
        agent, curve = next(iter(curves.items()))
        sentence, pick = _along(curve, agent, judged)
        section.answers.insert(0, sentence)
        section.table = _curve_table(curve, agent, judged, [here, pick])
        if here.runs[best][0].budgets is not None:
            section.notes.append("Budgets stay in force. Their overruns vary, and are not shown.")
        if len(here.windows) < len(main.windows):
            section.notes.append(f"This section covers {counted(len(here.windows), 'window')}.")
        # Agents far from the curve would squeeze it into a corner.
        drawn = {best, *(name for one in weighted if one is not here for name in one.runs)}
        weighted = [one.where(lambda run: run.agent in drawn) for one in weighted]
    else:
        section.notes.append(_TRACE)
    height = 2.7 + 0.09 * len({agent for one in weighted for agent in one.runs})
    for burden in judged:
        words = f"Operating cost against the worst site's {burden.noun}"
        section.images.append(image(words, height, draw_tradeoff, weighted, main, burden, styles))
    if left := len(sweep.weighted) - len(sweep.tradeoff()):
        section.notes.append(
            f"Not drawn, for running other windows: {counted(left, 'pair')} of weights."
        )
    scored = [one for one in sweep.weighted if one is main or set(one.runs) != {"offline"}]
    if len(scored) > 1:
        boards = [(tables.weights(one), one, standings(one, baseline)) for one in scored]
        section.folded["Each agent's gap at each pair of weights"] = tables.gap_table(boards)
    section.notes += tables.mark_notes(*sweep.weighted)
    return section


def _against_cheapest(here: Comparison, best: str, judged: Sequence[Burden]) -> str:
    cheapest = min(here.runs, key=here.cost)
    if not math.isclose(here.cost(best), here.cost(cheapest)):
        change = _change((here, cheapest), (here, best), judged)
        return f"From the cheapest agent here, “{cheapest}”, to “{best}”, {change}."
    return f"“{best}” costs {amount(here.cost(best), '$')} to run, and no agent here is cheaper."


def _along(
    curve: Sequence[Comparison], agent: str, judged: Sequence[Burden]
) -> tuple[str, Comparison]:
    """Say what a little more money buys, or else the heaviest weights, and return that point."""
    first = curve[0]
    who = "With hindsight" if agent == "offline" else f"Under “{agent}”"
    if any(first.setting.weights):
        change = _change((first, agent), (curve[-1], agent), judged)
        return f"{who}, from {_weights(first)} to {_weights(curve[-1])}, {change}.", first
    asked = (run.tags.get(EXTRA_COST_TAG) for one in curve for run in one.each_run())
    extra = next((share for share in asked if isinstance(share, int | float)), EXTRA_COST)
    limit = first.cost(agent) + (extra + 1e-8) * abs(first.cost(agent))
    pick = [one for one in curve if one.cost(agent) <= limit][-1]
    more = f"{100 * extra:g}% more cost"
    if pick is first:
        return f"{who}, none of the weights tried buys equity for up to {more}.", first
    change = _change((first, agent), (pick, agent), judged)
    found = f"the most equity found for up to {more} is at {_weights(pick)}"
    return f"{who}, {found}. Against ignoring equity, {change}.", pick


def _curve_table(
    curve: Sequence[Comparison], agent: str, judged: Sequence[Burden], named: list[Comparison]
) -> Table:
    """Tabulate the curve's ends, the `named` points, and those farthest from all these."""
    figures = np.array(
        [[one.cost(agent), *(one.worst(agent, each) for each in judged)] for one in curve]
    )
    places = figures / np.maximum(np.ptp(figures, axis=0), 1e-12)
    rows = {0, len(curve) - 1, *(k for k, one in enumerate(curve) if one in named)}
    for _ in range(_MOST_ROWS - len(rows)):
        distances = np.linalg.norm(places[:, None] - places[list(rows)], axis=2)
        rows.add(int(distances.min(axis=1).argmax()))
    headings = [("Operating cost", "$")]
    headings += [(f"Worst site's {burden.noun}", burden.unit) for burden in judged]
    groups = [
        [
            Column(heading, unit, numbers(values)),
            Column("", "change", [signed(values[0], value, unit) for value in values]),
        ]
        for (heading, unit), values in zip(headings, figures[sorted(rows)].T, strict=True)
    ]
    names = ["; ".join(map(weight, curve[row].setting.weights)) for row in sorted(rows)]
    return Table("Weights in $/t; $/m³", names, groups)


def _change(before: Point, after: Point, judged: Sequence[Burden]) -> str:
    old, new = (one.cost(agent) for one, agent in (before, after))
    effects = [f"the operating cost {moves(old, new, '$', both=True)}"]
    for burden in judged:
        was, now = (one.worst(agent, burden) for one, agent in (before, after))
        effects.append(f"the worst site's {burden.noun} {moves(was, now, burden.unit)}")
    return listed(effects)


def _weights(comparison: Comparison) -> str:
    pairs = zip(comparison.setting.weights, FOOTPRINTS.values(), strict=True)
    return "weights of " + listed([f"{weight(value)} $/{unit}" for value, unit in pairs])
