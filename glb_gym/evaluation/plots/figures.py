"""The report's panels, laid out for a notebook."""

from matplotlib.figure import Figure, SubFigure

from glb_gym.errors import InputError
from glb_gym.evaluation.comparisons import FOOTPRINTS, studies
from glb_gym.evaluation.plots import agents, runs
from glb_gym.evaluation.plots.style import Picture, agent_looks, labels, style
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.statistics import check_baseline, standings
from glb_gym.evaluation.storage import Results
from glb_gym.evaluation.tables import percent


def plot_result(result: Result) -> Figure:
    """Draw each site's footprints, its load over time, and the dual prices."""
    with style():
        figure = Picture(figsize=(9, 8.4), layout="constrained")
        top, middle, bottom = _bands(figure, 1, 1, 1)
        draw_prices = runs.draw_optimal_prices if result.shadow_prices is None else runs.draw_prices
        for kind, above, below in zip(
            FOOTPRINTS, top.subplots(1, 2), bottom.subplots(1, 2), strict=True
        ):
            runs.draw_footprints(above, result, kind)
            draw_prices(below, result, kind)
        runs.draw_load(middle.subplots(), result)
        (agent,), (scenario,) = labels([result.agent], 32), labels([result.scenario.name], 44)
        oracle = " (an oracle)" * result.oracle
        figure.suptitle(f"{agent}{oracle} on {scenario}: gap {percent(result.gap)}")
    return figure


def plot_comparison(results: Results, baseline: str | None = None) -> Figure:
    """Draw one scenario's leaderboard, every agent's footprints, and the trade-off."""
    found = studies(results)
    if len(found) != 1:
        raise InputError(
            f"A figure compares the runs of one scenario, and these are of {len(found)}. "
            "Pick the runs of one, or write a report."
        )
    (study,) = found
    main, level = study.main, study.main.level()
    check_baseline(baseline, list(main.runs))
    rows = standings(main, baseline)
    looks = agent_looks(agent for one in (main, *study.weighted) for agent in one.runs)
    with style():
        height = 1.0 + 0.2 * len(rows)
        figure = Picture(figsize=(9, 2 * height + 4.2), layout="constrained")
        parts = _bands(figure, height, height, 4)
        (gaps, differences), spreads, tradeoffs = (part.subplots(1, 2) for part in parts)
        agents.draw_gaps(gaps, main, rows, looks)
        if rows[0].baseline is None:
            differences.remove()
        else:
            agents.draw_differences(differences, main, rows, looks)
        ranked = [row.agent for row in rows if row.agent in level.runs]
        for kind, spread, tradeoff in zip(FOOTPRINTS, spreads, tradeoffs, strict=True):
            agents.draw_spread(spread, level, ranked, kind)
            agents.draw_tradeoff(tradeoff, study.tradeoff(), main, kind, looks)
        figure.suptitle(labels([study.name], 80)[0])
    return figure


def _bands(figure: Figure, *heights: float) -> list[SubFigure]:
    return list(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat)
