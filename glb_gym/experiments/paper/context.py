"""What every experiment is handed, and what it hands back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from glb_gym.data.datasets import FLEXIBILITIES, load_scenario
from glb_gym.errors import SolverError
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.tables import Table
from glb_gym.experiments.runner import Pool
from glb_gym.experiments.sweeps import run_sweep
from glb_gym.model import Scenario

PAPER_RATE = 1.7e-4
BASELINES = ("energy", "carbon", "water", "c2", "all", "nearest")
NAMES = {
    "energy": "GLB-Energy",
    "carbon": "GLB-Carbon",
    "water": "GLB-Water",
    "c2": "GLB-C2",
    "all": "GLB-All",
    "nearest": "GLB-Nearest",
    "offline": "eGLB-Off",
    "mpc": "eGLB-MPC",
    "eglb": "eGLB",
    "eglb-auto": "eGLB, own rate",
}
AUTOMATIC = {"agent": "eglb", "label": "eglb-auto"}
"""The suite entry of eGLB with the rate that it picks itself, which the paper does not have."""


class TitledTable(NamedTuple):
    """A table with its title, and the notes that go under it."""

    title: str
    table: Table
    notes: tuple[str, ...] = ()


class ExperimentResult(NamedTuple):
    """What one experiment gives.

    Attributes:
        sheets: The tables as they are printed, each with its title and notes.
        frames: The numbers in full, by the name of their CSV file.
        figures: The Matplotlib figures, by the name of their files.
    """

    sheets: list[TitledTable]
    frames: dict[str, pd.DataFrame]
    figures: dict[str, Figure]


@dataclass
class Context:
    """Runs an experiment's sweeps, each in a folder of its own, on one pool."""

    folder: Path
    pool: Pool
    progress: Callable[[str, int, int], object]
    paper: dict[str, Scenario] = field(
        default_factory=lambda: {f: load_scenario("paper", flexibility=f) for f in FLEXIBILITIES}
    )

    def run(
        self, name: str, agents: Iterable[Any], scenarios: dict[Any, Scenario], seeds: int = 1
    ) -> dict[Any, list[Result]]:
        """Return the agents' results on each scenario."""
        labels = {key: f"{scenario.name} ({key})" for key, scenario in scenarios.items()}
        entries = [
            {"source": scenario, "label": labels[key]} for key, scenario in scenarios.items()
        ]
        sweep = run_sweep(
            {"agents": list(agents), "scenarios": entries, "seeds": range(seeds)},
            self.folder / name,
            pool=self.pool,
            progress=lambda done, total: self.progress(name, done, total),
        )
        for failure in sweep.failures:
            raise SolverError(
                f"{failure.subject} failed on {failure.place}: {failure.message} "
                f"See {sweep.folder / 'failures.txt'}"
            )
        return {
            key: [result for result in sweep.results if result.scenario.name == label]
            for key, label in labels.items()
        }


def eglb_at(rate: float) -> dict[str, Any]:
    """Return the suite entry of eGLB as the paper states it."""
    return {"agent": "eglb", "label": "eglb", "settings": {"learning_rate": rate}}


def tidy(runs: dict[Any, list[Result]], key: str, *tags: str) -> pd.DataFrame:
    """Return a row per run, with its scenario's `key`, some of its tags and its metrics."""
    rows = [
        {
            key: value,
            "agent": result.agent.partition("(")[0],
            **{tag.removeprefix("agent."): result.tags.get(tag) for tag in tags},
            **result.metrics(),
        }
        for value, results in runs.items()
        for result in results
    ]
    return pd.DataFrame(rows).dropna(axis="columns", how="all")
