"""Our results beside the published ones. published.csv holds the paper's three tables."""

import csv
from functools import cache
from pathlib import Path

import pandas as pd

from glb_gym.evaluation.result import Result
from glb_gym.evaluation.tables import NOTHING, Column, Table, percent
from glb_gym.experiments.paper.lab import NAMES, Finding, Sheet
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


@cache
def published(table: str, flexibility: str) -> dict[str, dict[str, float]]:
    """Return a published table's metrics by agent."""
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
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


def side_by_side(name: str, title: str, cells: pd.DataFrame, notes: list[str]) -> Finding:
    """Lay out `compare`'s cells: a table per flexibility, the paper's rows under ours."""
    sheets = [
        Sheet(f"{title}, {flexibility} flexibility", _table(own))
        for flexibility, own in cells.groupby("flexibility", sort=False)
    ]
    legend = "* An oracle: it sees the future."
    if cells["matches"].any():
        legend += " = Equal to ours, to the published digit."
    if cells.loc[cells["metric"] == "gap", "published"].notna().any():
        legend += " The paper prints no objective or gap: those shown follow from its cells."
    sheets[-1] = sheets[-1]._replace(notes=(legend, *notes))
    return Finding(sheets, {name: cells}, {})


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
    for agent, own in cells.groupby("agent", sort=False):
        in_paper = own["published"].notna().any()
        names.append(NAMES[str(agent)] + "*" * (agent in ("offline", "mpc")))
        names += ["  published"] * int(in_paper)
        for _, _, metric, ours, theirs, matches in own.itertuples(index=False):
            texts[metric].append(_printed(metric, ours))
            texts[metric] += ["=" * matches + _printed(metric, theirs)] * int(in_paper)
    metrics = [Column(*METRICS[metric][:2], texts[metric]) for metric in METRICS]
    scores = [Column("Objective", "$", texts["objective"]), Column("Gap", "", texts["gap"])]
    return Table("Agent", names, [metrics, scores])
