"""The main and 180-day tables, and how ours are set beside those in published.csv."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from glb_gym.evaluation.formatting import NOTHING, percent
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.tables import Column, Table
from glb_gym.experiments.paper.context import (
    AUTOMATIC,
    BASELINES,
    NAMES,
    PAPER_RATE,
    Context,
    ExperimentResult,
    TitledTable,
    eglb_at,
)
from glb_gym.model import Scenario
from glb_gym.model.objective import gap

# Each metric's heading, unit and the decimals with which the paper prints it.
METRICS = {
    "energy_avg": ("Energy", "avg $", 0),
    "water_avg": ("Water", "avg m³", 1),
    "water_max": ("Water", "max m³", 1),
    "water_ratio": ("Water", "max/avg", 2),
    "carbon_avg": ("Carbon", "avg t", 2),
    "carbon_max": ("Carbon", "max t", 2),
    "carbon_ratio": ("Carbon", "max/avg", 2),
}
_SCORES = ("objective", "gap")
CARBON_FREE = ("energy", "water", "nearest")
"""The agents whose routing does not depend on carbon."""
LONG_HOURS = 180 * 24
PERTURBATION = 0.25


def main_table(context: Context) -> ExperimentResult:
    """The main table: every algorithm, under full and partial flexibility."""
    agents = [*BASELINES, "offline", "mpc", eglb_at(PAPER_RATE), AUTOMATIC]
    cells = compare("main", context.run("main", agents, context.paper))
    measured = cells["metric"].isin(["energy_avg", "water_avg", "water_max"])
    matches = cells.loc[measured & cells["agent"].isin(CARBON_FREE), "matches"]
    notes = [
        f"{matches.sum()} of the {len(matches)} energy and water cells of GLB-Energy, GLB-Water "
        "and GLB-Nearest match to the published digit, as should the ratios that follow from them.",
        "No other cell can match, except by chance. The carbon series behind the published table "
        "was never released, and the released one differs. It enters every carbon cell, and the "
        "routing of GLB-Carbon, GLB-C2, GLB-All and every eGLB, hence all their cells.",
        f"eGLB runs at the paper's η = {PAPER_RATE:g}; with its own rate it picks one as it goes.",
    ]
    return side_by_side("main", "Main table", cells, notes)


def long_table(context: Context) -> ExperimentResult:
    """The 180-day table: the traces repeated, with demand perturbed by up to 25%."""
    scenarios = {flexibility: extended(paper) for flexibility, paper in context.paper.items()}
    agents = [*BASELINES, "offline", eglb_at(PAPER_RATE), AUTOMATIC]
    cells = compare("180-days", context.run("180-days", agents, scenarios))
    notes = [
        "No cell can match, except by chance: the paper's random draws and its carbon series are "
        "unpublished. Compare the patterns.",
        f"The traces repeat for {LONG_HOURS:,} hours. After the first pass, demand is synthetic: "
        f"each gateway's is scaled every hour by a seeded uniform draw within ±{PERTURBATION:.0%}, "
        f"and cut at its own site's capacity. eGLB runs at η = {PAPER_RATE:g}.",
    ]
    return side_by_side("180-days", "180 days", cells, notes)


def extended(paper: Scenario, seed: int = 0) -> Scenario:
    """Return the paper's scenario over 180 days."""
    rows = np.arange(LONG_HOURS) % paper.steps
    traces = {
        name: value[rows]
        for name, value in paper.arguments().items()
        if isinstance(value, np.ndarray) and value.shape == paper.price.shape
    }
    factors = 1 + PERTURBATION * np.random.default_rng(seed).uniform(-1, 1, traces["demand"].shape)
    factors[: paper.steps] = 1
    traces["demand"] = np.minimum(traces["demand"] * factors, traces["capacity"])
    return paper.replace(**traces, name=f"{paper.name}, 180 days with synthetic demand")


@cache
def published(table: str, flexibility: str) -> dict[str, dict[str, float]]:
    """Return a published table's metrics by agent."""
    with Path(__file__).with_name("published.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {
        row["agent"]: {metric: float(row[metric]) for metric in METRICS}
        for row in rows
        if (row["table"], row["flexibility"]) == (table, flexibility)
    }


def compare(table: str, runs: dict[str, list[Result]]) -> pd.DataFrame:
    """Return a row per flexibility, agent and metric: ours, the paper's, and whether they match."""
    rows = []
    for flexibility, results in runs.items():
        theirs = _scored(published(table, flexibility), results[0])
        for result in results:
            ours = result.metrics()
            for metric in (*METRICS, *_SCORES):
                pair = ours[metric], theirs.get(result.agent, {}).get(metric)
                same = metric in METRICS and _printed(metric, pair[0]) == _printed(metric, pair[1])
                rows.append((flexibility, result.agent, metric, *pair, same))
    columns = ["flexibility", "agent", "metric", "ours", "published", "matches"]
    return pd.DataFrame(rows, columns=columns)


def side_by_side(name: str, title: str, cells: pd.DataFrame, notes: list[str]) -> ExperimentResult:
    """Lay out `compare`'s cells: a table per flexibility, the paper's rows under ours."""
    sheets = [
        TitledTable(f"{title}, {flexibility} flexibility", _table(rows))
        for flexibility, rows in cells.groupby("flexibility", sort=False)
    ]
    legend = "* An oracle: it sees the future."
    if cells["matches"].any():
        legend += " = Equal to ours, to the published digit."
    if cells.loc[cells["metric"] == "gap", "published"].notna().any():
        legend += " The paper prints no objective or gap: those shown follow from its cells."
    sheets[-1] = sheets[-1]._replace(notes=(legend, *notes))
    return ExperimentResult(sheets, {name: cells}, {})


def _scored(table: dict[str, dict[str, float]], like: Result) -> dict[str, dict[str, float]]:
    """Add the objective and gap that published cells imply, unless they hide a quality penalty."""
    info = like.scenario
    if len(info.models) > 1:
        return table
    weights = {
        "energy_avg": len(info.sites),
        "carbon_max": info.mu_carbon,
        "water_max": info.mu_water,
    }
    totals = {agent: sum(row[k] * w for k, w in weights.items()) for agent, row in table.items()}
    return {
        agent: table[agent] | {"objective": total, "gap": gap(total, totals["offline"])}
        for agent, total in totals.items()
    }


def _printed(metric: str, value: float | None) -> str:
    if value is None or pd.isna(value):
        return NOTHING
    if metric == "gap":
        return percent(value)
    return f"{value:,.{METRICS[metric][2] if metric in METRICS else 0}f}"


def _table(cells: pd.DataFrame) -> Table:
    names: list[str] = []
    texts: dict[str, list[str]] = {metric: [] for metric in (*METRICS, *_SCORES)}
    for agent, rows in cells.groupby("agent", sort=False):
        in_paper = rows["published"].notna().any()
        names.append(NAMES[str(agent)] + "*" * (agent in ("offline", "mpc")))
        names += ["  published"] * int(in_paper)
        for _, _, metric, ours, theirs, matches in rows.itertuples(index=False):
            texts[metric].append(_printed(metric, ours))
            texts[metric] += ["=" * matches + _printed(metric, theirs)] * int(in_paper)
    metrics = [Column(*METRICS[metric][:2], texts[metric]) for metric in METRICS]
    scores = [Column("Objective", "$", texts["objective"]), Column("Gap", "", texts["gap"])]
    return Table("Agent", names, [metrics, scores])
