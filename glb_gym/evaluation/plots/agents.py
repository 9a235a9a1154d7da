"""Panels that set agents or plans side by side."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from glb_gym.arrays import Array
from glb_gym.errors import InputError
from glb_gym.evaluation.burdens import Burden
from glb_gym.evaluation.comparisons import Comparison, weight_sweeps
from glb_gym.evaluation.formatting import direction, percent, signed, weight
from glb_gym.evaluation.plots.style import (
    FOOTPRINT_COLOURS,
    INK,
    MOST_LABELS,
    MUTED,
    Picture,
    agent_looks,
    labels,
    name_rows,
    number_ticks,
    style,
)
from glb_gym.evaluation.result import Results
from glb_gym.evaluation.statistics import Standing, check_baseline, standings
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.tables import foresight_notes, mark_notes

AgentStyles = dict[str, dict[str, Any]]

_LABEL_SIZE = (0.14, 0.08)  # The width and height of a weight's label, as shares of the axes.
_BEFORE, _LOSS = "#b4bcc6", "#b3261e"


def plot_comparison(results: Results, baseline: str | None = None) -> Figure:
    """Draw one scenario's leaderboard, every agent's footprints, and the trade-off.

    Returns a matplotlib figure. `baseline` is the agent that differences are taken from.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> plot_comparison([result]).get_suptitle()
    'synthetic'
    """
    found = weight_sweeps(results)
    if len(found) != 1:
        raise InputError(
            f"A figure compares the runs of one scenario, and these are of {len(found)}. "
            "Pick the runs of one, or write a report."
        )
    (sweep,) = found
    main, matched = sweep.main, sweep.main.matched()
    check_baseline(baseline, list(main.runs))
    rows = standings(main, baseline)
    styles = agent_looks(agent for point in (main, *sweep.weighted) for agent in point.runs)
    with style():
        height = 1.0 + 0.2 * len(rows)
        figure = Picture(figsize=(9, 2 * height + 4.2), layout="constrained")
        parts = figure.subfigures(3, squeeze=False, height_ratios=[height, height, 4]).flat
        (gaps, differences), spreads, tradeoffs = (part.subplots(1, 2) for part in parts)
        draw_gaps(gaps, main, rows, styles)
        if rows[0].baseline is None:
            differences.remove()
        else:
            draw_gaps(differences, main, rows, styles, paired=True)
        ranked = [row.agent for row in rows if row.agent in matched.runs]
        for burden, spread, tradeoff in zip(main.burdens, spreads, tradeoffs, strict=True):
            draw_spread(spread, matched, ranked, burden)
            draw_tradeoff(tradeoff, sweep.affordable(), main, burden, styles)
        figure.suptitle(labels([", ".join([sweep.name, *main.setting.limits.phrases()])], 110)[0])
        if notes := [textwrap.fill(note, 140) for note in mark_notes(main) + foresight_notes(main)]:
            figure.supxlabel(
                "\n".join(notes).replace("$", r"\$"), x=0.01, ha="left", size=8, color=MUTED
            )
    return figure


def draw_gaps(
    axes: Axes,
    comparison: Comparison,
    rows: Sequence[Standing],
    styles: AgentStyles,
    paired: bool = False,
) -> None:
    """Draw each agent's mean gap as a bar with its interval or, if `paired`, its difference."""
    name = "difference" if paired else "gap"
    for place, row in enumerate(rows):
        mean, low, high = (getattr(row, name + end) for end in ("", "_low", "_high"))
        _beside(axes, place, percent(mean, paired))
        if np.isfinite(mean):
            axes.barh(place, 100 * mean, height=0.66, color=styles[row.agent]["color"], alpha=0.75)
        if np.isfinite(low):
            axes.plot([100 * low, 100 * high], [place, place], color=INK, marker="|", linewidth=1)
    axes.axvline(0, color=MUTED, linewidth=0.6)
    left, right = axes.get_xlim()
    axes.set_xlim(left, max(right, 0.5))
    axes.spines["left"].set_visible(False)
    name_rows(axes, _names(comparison, [row.agent for row in rows], 20))
    number_ticks(axes.xaxis, suffix="" if paired else "%")
    axes.grid(axis="x")
    if paired:
        (baseline,) = labels([str(rows[0].baseline)], 14)
        axes.set(title=f"Against {baseline}", xlabel="Points; below 0 is better")
    else:
        axes.set(title="Gap to the optimum", xlabel="Lower is better")


def draw_before_and_after(
    axes: Axes, sites: Sequence[str], before: Array, after: Array, burden: Burden
) -> None:
    """Draw each site's burden under `nearest` and under a plan, labelled with the change.

    Of a large fleet, the sites that gain most and those that lose most are drawn.
    """
    order, half = np.argsort(after - before, kind="stable"), MOST_LABELS // 2
    shown = np.union1d(order[:half], order[-half:])
    rows, names = np.arange(len(shown)), labels(sites, 15)
    axes.barh(rows - 0.2, before[shown], 0.38, color=_BEFORE, label="nearest site")
    axes.barh(rows + 0.2, after[shown], 0.38, color=FOOTPRINT_COLOURS[burden.kind], label="plan")
    for row, (was, now) in enumerate(zip(before[shown], after[shown], strict=True)):
        colour = _LOSS if direction(was, now) > 0 else INK
        _beside(axes, row, signed(was, now, "").strip(), colour)
    name_rows(axes, [names[site] for site in shown])
    number_ticks(axes.xaxis, 4)
    axes.set_xlim(0, 1.03 * max(before.max(), after.max()) or 1)
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, handlelength=1)
    axes.set_title(f"{burden.title} by site ({burden.unit})")
    if len(shown) < len(sites):
        axes.set_xlabel(f"The {len(shown)} of {len(sites)} that gain or lose most")
    axes.grid(axis="x")


def draw_spread(axes: Axes, comparison: Comparison, agents: Sequence[str], burden: Burden) -> None:
    """Draw a row per agent with a dot per site, and name the worst site.

    Sites are ranked within each run and then averaged, so the last dot is the mean of the worst.
    """
    ranked = (comparison.mean(agent, lambda run: np.sort(burden.by_site(run))) for agent in agents)
    values = np.array(list(ranked))
    rows, sites = np.arange(len(agents)), values.shape[1]
    colour, names = FOOTPRINT_COLOURS[burden.kind], labels(comparison.setting.sites, 12)
    jitter = np.resize(np.linspace(-0.25, 0.25, 7), sites) * (sites > 20)
    size = float(np.clip(300 / sites, 4, 20))
    axes.scatter(values, rows[:, None] + jitter, size, color=colour, alpha=0.45, linewidths=0)
    axes.scatter(values.max(axis=1), rows, 30, color=colour, edgecolors=INK, linewidths=0.7)
    for row, agent in enumerate(agents):
        always = np.flatnonzero(comparison.worst_shares(agent, burden) == 1)
        name = f"{len(always)} tied" if len(always) else "varies"
        _beside(axes, row, names[always[0]] if len(always) == 1 else name)
    name_rows(axes, _names(comparison, agents, 16))
    number_ticks(axes.xaxis, 4)
    top = values.max() or 1
    axes.set(xlim=(-0.04 * top, 1.06 * top), xlabel=f"{burden.unit} (ringed: the worst)")
    axes.set_title(f"{burden.title}, a dot per site")
    axes.grid()


def draw_tradeoff(
    axes: Axes,
    weighted: Sequence[Comparison],
    main: Comparison,
    burden: Burden,
    styles: AgentStyles,
) -> None:
    """Draw cost against the worst site's burden: a point per agent and pair of weights."""
    points: dict[str, dict[tuple[float, float], tuple[float, float]]] = defaultdict(dict)
    for point in sorted(weighted, key=lambda point: point.setting != main.setting):
        for agent in point.runs:
            points[agent][point.setting.weights] = point.cost(agent), point.worst(agent, burden)
    for agent, curve in points.items():
        look = styles[agent]
        for path in _paths(sorted(curve), burden.kind) if len(weighted) > 1 else ():
            xs, ys = np.array([curve[weights] for weights in path]).T
            axes.plot(xs, ys, color=look["color"], marker="o", markersize=2.8, linewidth=1)
        if main.setting.weights in curve:
            axes.plot(
                *curve[main.setting.weights], **_marker(look), zorder=4 - main.is_oracle(agent)
            )
    handles = [Line2D([], [], **_marker(styles[agent])) for agent in points]
    names = _names(main, list(points), 18)
    columns = 2 if max(map(len, names)) > 11 else 3
    axes.legend(
        handles,
        names,
        ncols=columns,
        loc="upper center",
        bbox_to_anchor=(0.44, -0.24),
        borderaxespad=0,
        handletextpad=0.1,
        columnspacing=0.8,
    )
    left, right = axes.get_xlim()  # Costs that hardly differ would get long, crowded labels.
    spare = max(0.02 * abs(right) - (right - left), 0) / 2
    axes.set_xlim(left - spare, right + spare)
    number_ticks(axes.xaxis, prefix=r"\$")
    number_ticks(axes.yaxis, 6)
    axes.set(
        title=f"{burden.whose.capitalize()} {burden.noun} ({burden.unit})", xlabel="Operating cost"
    )
    axes.grid()
    if curves := [agent for agent, curve in points.items() if len(curve) > 1]:
        curve = points["offline" if "offline" in curves else curves[0]]
        _label_weights(axes, curve, burden.kind)


def _label_weights(
    axes: Axes, curve: dict[tuple[float, float], tuple[float, float]], kind: str
) -> None:
    """Write this footprint's weight beside each point of a curve, where earlier ones leave room."""
    axes.margins(y=0.1)
    size = np.array([np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())])
    taken: list[Array] = []
    for weights, point in curve.items():
        if all((np.abs(point / size - other) > _LABEL_SIZE).any() for other in taken):
            taken.append(point / size)
            text = weight(weights[list(FOOTPRINTS).index(kind)], 3)
            axes.annotate(text, point, (4, 6), textcoords="offset points", size=7.5, color=MUTED)
    axes.set_xlabel(rf"Operating cost (labels: the weight in \$/{FOOTPRINTS[kind]})")


def _beside(axes: Axes, row: int, text: str, colour: str = INK) -> None:
    """Write to the right of a row."""
    axes.text(1.02, row, text, transform=axes.get_yaxis_transform(), va="center", color=colour)


def _names(comparison: Comparison, agents: Sequence[str], width: int) -> list[str]:
    pairs = zip(agents, labels(agents, width), strict=True)
    return [
        name + (comparison.marks(agent) if agent in comparison.runs else "")
        for agent, name in pairs
    ]


def _marker(look: dict[str, Any]) -> dict[str, Any]:
    size = 12 if look["marker"] == "*" else 7.5
    return {**look, "markersize": size, "linestyle": "", "mec": "white", "mew": 0.5}


def _paths(weights: list[tuple[float, float]], kind: str) -> list[list[tuple[float, float]]]:
    """Join weights that rise together. Of a grid, join those that share the other weight."""
    if all(before[1] <= after[1] for before, after in pairwise(weights)):
        return [weights]
    other = 1 - list(FOOTPRINTS).index(kind)
    values = sorted({pair[other] for pair in weights})
    return [[pair for pair in weights if pair[other] == value] for value in values]
