"""Each window's optimum and each baseline's objective, as files hold them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glb_gym.agents import AGENTS
from glb_gym.data.tasks import Task
from glb_gym.errors import FormatError
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.summaries import Reference
from glb_gym.evaluation.totals import Totals

BASELINES: dict[str, list[str]] = {name: [name] for name in (*AGENTS, "eglb(mirror=entropic)")}
BASELINES["random"] = [f"random(seed={seed})" for seed in range(3)]
"""The stored agents, each with its seeds."""

TRAINED = ("sb3-ppo", "sb3-sac")
"""Methods that eval/stock.py trains for some tasks. Only their objectives are shipped."""

NAMES = (*BASELINES, *TRAINED, "mlp-terminal")
"""Every stored row. `mlp-terminal` is trained like those above, but on `synthetic` alone."""

FOLDER = Path(__file__).with_name("baselines")


class Record(NamedTuple):
    """What one method did on one task.

    Attributes:
        objectives: In $, with a row for each seed and a column for each window.
        foresight: What it foresaw, such as "perfect 24 h". Empty for nothing.
        seen_in_training: Whether it trained on some of these hours. None if unknown.
        doubts: What `evaluate` had to assume, or was told to do unlike in training.
    """

    objectives: Sequence[Sequence[float]]
    foresight: str
    seen_in_training: bool | None
    doubts: Sequence[str] = ()

    @classmethod
    def of(cls, runs: Sequence[Result], doubts: Sequence[str]) -> "Record":
        """Sum up runs that come seed by seed, each in the order of the windows."""
        seeds = groupby(runs, lambda run: run.tags["seed"])
        seen = {run.seen_in_training for run in runs}
        return cls(
            objectives=[[run.objective for run in seed] for _, seed in seeds],
            foresight=" or ".join(dict.fromkeys(run.foresight for run in runs if run.foresight)),
            seen_in_training=True if True in seen else None if None in seen else False,
            doubts=list(dict.fromkeys(doubts)),
        )


@dataclass
class Stored:
    """The baselines of one split of one task.

    Attributes:
        references: Each window's optimum.
        totals: For each window, the totals of the equity-blind agents, which results carry.
        records: By agent.
    """

    references: list[Reference]
    totals: list[dict[str, Totals]]
    records: dict[str, Record]


def stored_file(task: Task, split: str) -> Path:
    """Return where a split's baselines are kept."""
    return FOLDER / f"{task.id}.{split}.json"


def load_stored(task: Task, split: str) -> Stored:
    """Read the baselines that the package ships for a split. eval/baselines.py writes them."""
    path = stored_file(task, split)
    try:
        return read_stored(path)
    except (OSError, ValueError) as error:
        raise FormatError(f"Cannot read {path} ({error}). Reinstall glb-gym.") from None


def read_stored(path: Path) -> Stored:
    """Read a file of baselines."""
    document = json.loads(path.read_bytes())
    windows = document["windows"]
    return Stored(
        references=[Reference(**_with_arrays(window["optimum"])) for window in windows],
        totals=[{name: Totals(**sums) for name, sums in w["totals"].items()} for w in windows],
        records={agent: Record(**record) for agent, record in document["agents"].items()},
    )


def _with_arrays(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(v) if isinstance(v, list) else v for key, v in fields.items()}
