"""The main table and the 180-day table."""

import numpy as np

from glb_gym.experiments.paper.lab import AUTOMATIC, BASELINES, PAPER_RATE, Finding, Lab, eglb_at
from glb_gym.experiments.paper.published import compare, side_by_side
from glb_gym.model import Scenario

CARBON_FREE = ("energy", "water", "nearest")
"""The agents whose routing does not depend on carbon."""
LONG_HOURS = 180 * 24
PERTURBATION = 0.25


def main_table(lab: Lab) -> Finding:
    """The main table: every algorithm, under full and partial flexibility."""
    agents = [*BASELINES, "offline", "mpc", eglb_at(PAPER_RATE), AUTOMATIC]
    cells = compare("main", lab.run("main", agents, lab.paper))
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


def long_table(lab: Lab) -> Finding:
    """The 180-day table: the traces repeated, with demand perturbed by up to 25%."""
    scenarios = {flexibility: extended(one) for flexibility, one in lab.paper.items()}
    agents = [*BASELINES, "offline", eglb_at(PAPER_RATE), AUTOMATIC]
    cells = compare("180-days", lab.run("180-days", agents, scenarios))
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
