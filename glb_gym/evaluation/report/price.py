"""What equity costs: the trade-off between the operating cost and the worst-off sites."""

import math
from collections.abc import Sequence

import numpy as np

from glb_gym.evaluation import tables
from glb_gym.evaluation.burdens import Burden
from glb_gym.evaluation.comparisons import Comparison, Setting, WeightSweep
from glb_gym.evaluation.formatting import counted, listed, numbers, signed, weight
from glb_gym.evaluation.plots.agents import AgentStyles, draw_tradeoff
from glb_gym.evaluation.report.decision import Option, options
from glb_gym.evaluation.report.images import image
from glb_gym.evaluation.report.section import Section
from glb_gym.evaluation.statistics import standings
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.tables import Column, Table

_MOST_ROWS = 7
_QUESTION = "What does equity cost?"
_TRACE = "For curves over the weights, run glb-gym evaluate --tradeoff."


def price_of_equity(
    sweep: WeightSweep, best: str, baseline: str | None, styles: AgentStyles
) -> Section:
    """Compare the agents, and follow one through the weights: the optimum, or else the best."""
    weighted, main, judged = sweep.affordable(), sweep.main, sweep.main.burdens
    curves = {
        agent: points
        for agent in dict.fromkeys(["offline", best, *main.runs])
        if len(points := [point for point in weighted if agent in point.runs]) > 1
    }
    here = next(point for point in weighted if point.setting == main.setting)
    if not any(any(point.setting.weights) for point in sweep.weighted):
        return Section(_QUESTION, ["No weight is set on equity. Set mu_carbon or mu_water to see."])
    if not curves and len(here.runs) == 1:
        return Section(_QUESTION, [f"One agent at one pair of weights cannot show that. {_TRACE}"])
    section = Section(_QUESTION, [])
    section.notes.append(
        "Lower left is better. A weight is the charge on each t or m³ at the worst site. Large "
        f"marks are at the {_weights(main)} in use."
    )
    if curves:
        agent, curve = next(iter(curves.items()))
        low, high = (Option("", point, agent) for point in (curve[0], curve[-1]))
        who = "With hindsight" if agent == "offline" else f"Under “{agent}”"
        section.answers.append(
            f"{who}, from {_weights(curve[0])} to {_weights(curve[-1])}, {high.change_from(low)}."
        )
        named = [here.setting, *(option.comparison.setting for option in options(sweep))]
        section.folded["The points of the curve"] = _curve_table(curve, agent, judged, named)
        if len(here.windows) < len(main.windows):
            section.notes.append(f"This section covers {counted(len(here.windows), 'window')}.")
        # Agents far from the curve would squeeze it into a corner.
        drawn = {best, *(name for point in weighted if point is not here for name in point.runs)}
        weighted = [point.where(lambda run: run.agent in drawn) for point in weighted]
    else:
        cheapest = min(here.runs, key=here.cost)
        change = Option("", here, best).change_from(Option("", here, cheapest))
        section.answers.append(
            f"No agent here is cheaper than “{best}”."
            if math.isclose(here.cost(best), here.cost(cheapest))
            else f"From the cheapest agent here, “{cheapest}”, to “{best}”, {change}."
        )
        section.notes.append(_TRACE)
    height = 2.7 + 0.09 * len({agent for point in weighted for agent in point.runs})
    for burden in judged:
        words = f"Operating cost against the worst site's {burden.noun}"
        section.images.append(image(words, height, draw_tradeoff, weighted, main, burden, styles))
    if left := len(sweep.weighted) - len(sweep.tradeoff()):
        section.notes.append(
            f"Not drawn, for running other windows: {counted(left, 'pair')} of weights."
        )
    scored = [point for point in sweep.weighted if point is main or set(point.runs) != {"offline"}]
    if len(scored) > 1:
        boards = [(tables.weights(point), point, standings(point, baseline)) for point in scored]
        section.folded["Each agent's gap at each pair of weights"] = tables.gap_table(boards)
    section.notes += tables.mark_notes(*sweep.weighted)
    return section


def _curve_table(
    curve: Sequence[Comparison], agent: str, judged: Sequence[Burden], named: list[Setting]
) -> Table:
    """Tabulate the curve's ends, the `named` points, and those farthest from all these."""
    figures = np.array(
        [[point.cost(agent), *(point.worst(agent, burden) for burden in judged)] for point in curve]
    )
    places = figures / np.maximum(np.ptp(figures, axis=0), 1e-12)
    rows = {0, len(curve) - 1, *(k for k, point in enumerate(curve) if point.setting in named)}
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


def _weights(comparison: Comparison) -> str:
    pairs = zip(comparison.setting.weights, FOOTPRINTS.values(), strict=True)
    return "weights of " + listed([f"{weight(value)} $/{unit}" for value, unit in pairs])
