"""The leaderboard: each agent's mean gap, and its paired difference from a baseline."""

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glb_gym.arrays import Mask
from glb_gym.errors import InputError, unknown
from glb_gym.evaluation.bootstrap import MISSING, RESAMPLES, Estimate, is_crossed, mean_gap
from glb_gym.evaluation.comparisons import Comparison, comparisons
from glb_gym.evaluation.result import Results
from glb_gym.evaluation.summaries import Limits
from glb_gym.model import checks

if TYPE_CHECKING:
    import pandas as pd

FEW_WINDOWS = 10
"""With fewer, a percentile interval covers the true mean well under 95% of the time."""


class Standing(NamedTuple):
    """An agent's row of a leaderboard. Gaps are fractions, and what is unknown is NaN.

    Attributes:
        agent: Its name.
        oracle: Whether it saw any of the future.
        windows: How many windows it ran.
        seeds: How many values of `tags["seed"]` its runs have.
        gap: The mean over seeds, then windows. `gap_low` and `gap_high` bound its 95% interval.
        baseline: The agent that `difference` is taken from.
        difference: Its gap less the baseline's, on the windows that both ran. Below 0 is better.
            `difference_low` and `difference_high` bound its 95% interval.
        note: Why there is no interval, or what to keep in mind about it. Empty if nothing.
        seen_in_training: Whether it trained on some of the scored hours. None if unknown.
        foresight: What it foresaw, such as "perfect 24 h". Empty for nothing, None if unknown.
    """

    agent: str
    oracle: bool
    windows: int
    seeds: int
    gap: float
    gap_low: float
    gap_high: float
    baseline: str | None
    difference: float
    difference_low: float
    difference_high: float
    note: str
    seen_in_training: bool | None
    foresight: str | None


def leaderboard(
    results: Results, baseline: str | None = None, *, seed: int = 0, resamples: int = RESAMPLES
) -> "pd.DataFrame":
    """Return a row per scenario, pair of weights and agent, with the best agent first.

    The columns are `scenario`, `mu_carbon`, `mu_water`, `sites`, `hours`, those of `Standing`,
    `switching_price`, `carbon_price`, `water_price`, `max_latency` and `history_hours`.

    Args:
        results: Any runs. Those of different scenario names, fleets, horizons, weights, limits or
            lengths of history are never pooled.
        baseline: The agent that differences are taken from. By default `eglb` where it ran, and
            otherwise the first online agent.
        seed: The bootstrap's seed.
        resamples: How many times to draw the windows, and each agent's `tags["seed"]`.

    >>> from glb_gym import evaluate, load_scenario
    >>> windows = load_scenario("synthetic", hours=12, sites=2).windows(6)
    >>> runs = [evaluate(agent, one) for agent in ("random", "offline") for one in windows]
    >>> leaderboard(runs)[["agent", "windows"]].values.tolist()
    [['offline', 2], ['random', 2]]
    """
    import pandas as pd

    groups = comparisons(results)
    check_baseline(baseline, [agent for group in groups for agent in group.runs])
    rows = []
    for group in groups:
        one = group.setting
        shared = {"scenario": one.name, "mu_carbon": one.mu_carbon, "mu_water": one.mu_water}
        shared |= {"sites": len(one.sites), "hours": one.hours, **one.limits.columns()}
        rows += [shared | row._asdict() for row in standings(group, baseline, seed, resamples)]
    columns = ["scenario", "mu_carbon", "mu_water", "sites", "hours", *Standing._fields]
    limits = dict.fromkeys(Limits().columns(), float)
    return pd.DataFrame(rows, columns=[*columns, *limits]).astype(
        {"seen_in_training": "boolean", **limits}
    )


def check_baseline(baseline: str | None, agents: list[str]) -> None:
    """Refuse a baseline that is none of the agents."""
    if baseline is not None and baseline not in agents:
        raise InputError(unknown("baseline", baseline, dict.fromkeys(agents)))


def standings(
    comparison: Comparison, baseline: str | None = None, seed: int = 0, resamples: int = RESAMPLES
) -> list[Standing]:
    """Rank one comparison's agents by mean gap. Those that lack some windows come last."""
    seed, resamples = checks.whole("seed", seed, 0), checks.whole("resamples", resamples, 100)
    scores = {agent: _Gaps(comparison, agent) for agent in comparison.runs}
    if baseline is None:
        online = [agent for agent in scores if not comparison.is_oracle(agent)]
        baseline = "eglb" if "eglb" in scores else next(iter(online), None)
    other = None if baseline is None else scores.get(baseline)

    def estimate(gaps: _Gaps, windows: Mask) -> Estimate:
        return mean_gap(gaps.agent, gaps.table[:, windows], seed, resamples)

    rows = []
    for agent, own in scores.items():
        notes, difference = own.notes(), MISSING
        if other is not None and other is not own:
            shared = own.ran & other.ran
            difference = estimate(own, shared).less(estimate(other, shared))
            if shared.sum() < own.ran.sum():
                notes.append(f"shares {shared.sum()} of its windows with the baseline")
        elif other is None and baseline is not None:
            notes.append("the baseline has no run here")
        rows.append(
            Standing(
                agent=agent,
                oracle=comparison.is_oracle(agent),
                windows=int(own.ran.sum()),
                seeds=len(own.table),
                **estimate(own, own.ran).columns("gap"),
                baseline=baseline,
                **difference.columns("difference"),
                note="; ".join(notes),
                seen_in_training=comparison.seen_in_training(agent),
                foresight=comparison.foresight(agent),
            )
        )
    return sorted(rows, key=lambda row: (not comparison.is_complete(row.agent), round(row.gap, 12)))


class _Gaps:
    """One agent's gaps, with a row for each seed and a column for each window. NaN is no run."""

    def __init__(self, comparison: Comparison, agent: str) -> None:
        cells = defaultdict(list)
        for run in comparison.runs[agent]:
            cells[repr(run.tags.get("seed")), run.scenario.digest].append(run.gap)
        labels = sorted({label for label, _ in cells})
        columns = {digest: column for column, digest in enumerate(comparison.windows)}
        self.agent, self.table = agent, np.full((len(labels), len(columns)), np.nan)
        for (label, digest), values in cells.items():
            self.table[labels.index(label), columns[digest]] = np.mean(values)
        self.ran = ~np.isnan(self.table).all(axis=0)
        self.repeated = any(len(set(values)) > 1 for values in cells.values())

    def notes(self) -> list[str]:
        count, total, crossed = int(self.ran.sum()), len(self.ran), is_crossed(self.table)
        ragged = crossed and np.isnan(self.table[:, self.ran]).any()
        applies = {
            f"ran only {count} of the {total} windows, so its mean is not comparable": count
            < total,
            "some of its seeds lack some windows": ragged,
            "differing runs of one window and seed are averaged": self.repeated,
            "no interval: an optimum of zero leaves the gap undefined": np.isinf(self.table).any(),
            "no interval: one window and one seed": count == 1 and not crossed,
            "one window: the interval covers seeds only": count == 1 and crossed,
            f"only {count} windows: the interval is likely too narrow": 1 < count < FEW_WINDOWS,
        }
        return [note for note, holds in applies.items() if holds]
