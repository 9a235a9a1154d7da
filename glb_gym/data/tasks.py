"""The benchmark's tasks. A released task changes only to mend a fault in its data."""

import json
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from glb_gym.data import cloud, paper, synthetic, world
from glb_gym.data.cache import cache_folder
from glb_gym.data.digests import TOLERANCE, numeric_digest
from glb_gym.errors import DataError, InputError, unknown
from glb_gym.model import Impact, Scenario, checks

SPLITS = ("train", "validation", "test")
DIGESTS = Path(__file__).parent / "checksums" / "tasks.json"

_YEAR_HOURS = 8760
Keywords = dict[str, Any]


class ChangedTaskError(DataError):
    """A task's data is not what the task was frozen with."""


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """Frozen windows on which agents are scored, and the splits on which they may learn.

    Attributes:
        name: What `load_task` calls its newest version.
        version: From 0.
        build: Takes a split, and returns the keywords of its `Scenario`.
        datasets: Those that `glb-gym data fetch` must have fetched.
        hours: The length of a window. With None, a split is one window.
        history: The hours before each window that an agent is shown.
        splits: Those of "train", "validation" and "test" that it has.
        settings: Keywords of `Scenario` that it sets in every split.
        synthetic: Which of its data is generated, such as "demand".
        weight: How much it counts in a score. Tasks that differ only in their routes share 1.
        caveat: What a table's reader should know of its data.

    >>> task = load_task("synthetic")
    >>> task.id, task.env_id, len(task.windows())
    ('synthetic-v0', 'EquityGLB/synthetic-v0', 10)
    """

    name: str
    version: int
    build: Callable[[str], Keywords]
    datasets: tuple[str, ...] = ("world",)
    hours: int | None = 432
    history: int = 0
    splits: tuple[str, ...] = SPLITS
    settings: Mapping[str, Any] = field(default_factory=dict)
    synthetic: str = "demand"
    weight: float = 1.0
    caveat: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", MappingProxyType(dict(self.settings)))

    def __reduce__(self) -> tuple[Callable[[], "Task"], tuple[()]]:
        fields: Keywords = {**vars(self), "settings": dict(self.settings)}
        return partial(Task, **fields), ()

    @property
    def id(self) -> str:
        """Its name and version, as tables give them."""
        return f"{self.name}-v{self.version}"

    @property
    def env_id(self) -> str | None:
        """The id of the env that plays its train split, if it has one."""
        return f"EquityGLB/{self.id}" if "train" in self.splits else None

    def scenario(self, split: str = "test") -> Scenario:
        """Return a whole split. Data that differs from the task's digests is refused."""
        return _checked(self, self.require(split), cache_folder())[0]

    def windows(self, split: str = "test") -> list[Scenario]:
        """Return a split's windows, each with its history, earliest first."""
        return list(_checked(self, self.require(split), cache_folder())[1])

    def require(self, split: str) -> str:
        """Return a split's name, or refuse one that the task lacks."""
        if checks.choice("split", split, SPLITS) not in self.splits:
            raise InputError(
                f"{self.id} has no {split} split, only {' and '.join(self.splits)}. It tests what "
                "was learned on another task, such as world."
            )
        return split

    def __repr__(self) -> str:
        return f"<Task {self.id}>"


def load_task(name: str) -> Task:
    """Return a task: `"world"` for the newest version, or `"world-v0"`. No data is read yet.

    >>> load_task("steep")
    <Task steep-v0>
    """
    newest = {task.name: task for task in TASKS.values()}
    known = newest | TASKS
    if not isinstance(name, str) or name.removeprefix("EquityGLB/") not in known:
        raise InputError(unknown("task", name, TASKS if "-v" in str(name) else newest))
    return known[name.removeprefix("EquityGLB/")]


def build_split(task: Task, split: str) -> tuple[Scenario, list[Scenario], list[float]]:
    """Return a split, its windows, and their digests. Training may begin anywhere, so has one."""
    name = f"{task.id} {split}" + (f", synthetic {task.synthetic}" if task.synthetic else "")
    whole = Scenario(**{**task.build(split), **task.settings, "name": name})
    windows = [whole] if task.hours is None else whole.windows(task.hours, task.history)
    frozen = [whole] if split == "train" else windows
    return whole, windows, [numeric_digest(part, task.settings) for part in frozen]


@cache
def _checked(task: Task, split: str, data_folder: Path) -> tuple[Scenario, list[Scenario]]:
    whole, windows, found = build_split(task, split)
    frozen = json.loads(DIGESTS.read_bytes()).get(task.id, {}).get(split, [])
    if len(found) != len(frozen) or not np.allclose(found, frozen, rtol=0, atol=TOLERANCE):
        refetch = f", and fetch the data into an empty {data_folder}" if task.datasets else ""
        raise ChangedTaskError(
            f"The {split} split of {task.id} differs from the data that the task was frozen with, "
            f"so no score on it would be comparable. Reinstall glb-gym{refetch}."
        )
    return whole, windows


def _synthetic(split: str) -> Keywords:
    hours, seed = {"train": (_YEAR_HOURS, 1), "validation": (4320, 2), "test": (4320, 100)}[split]
    return synthetic.build(False, hours=hours, sites=10, seed=seed)


def _paper(split: str, regional: bool = False) -> Keywords:
    return paper.build(regional)


def _world(split: str) -> Keywords:
    return world.build(False, split, seed=0)


def _year(split: str) -> Keywords:
    """A whole split of `world`, with the year before it as history."""
    past = None
    for earlier in SPLITS[: SPLITS.index(split)]:
        past = Scenario(**_world(earlier), history=past)
    whole = Scenario(**_world(split), history=past)
    return whole.window(0, whole.hours, history=_YEAR_HOURS).arguments()


def _unequal(split: str) -> Keywords:
    """`world` with sites of very different sizes, whose footprints count per MW."""
    capacity, keywords = np.array([40, 12, 5, 2, 0.3, 20, 8, 1, 3, 0.5]), _world(split)
    per_mw = Impact(weight=capacity.mean() / capacity)
    sizes = {"capacity": capacity, "demand": keywords["demand"] * capacity}
    return keywords | sizes | {"carbon_impact": per_mw, "water_impact": per_mw}


def _shocks(split: str) -> Keywords:
    """`world` with synthetic outages, and heat waves that triple price and on-site water."""
    keywords = _world(split)
    hours, sites = keywords["price"].shape
    draw = random.Random(SPLITS.index(split)).random  # Unlike NumPy's, its stream is guaranteed.

    def events(yearly: int, shortest: int, longest: int) -> np.ndarray:
        struck = np.zeros((hours, sites), bool)
        for _ in range(round(yearly * hours / _YEAR_HOURS)):
            site, start = int(draw() * sites), int(draw() * hours)
            struck[start : start + shortest + int(draw() * (longest - shortest + 1)), site] = True
        return struck

    capacity = np.where(events(60, 24, 120), 0.0, 1.0)
    heat = np.where(events(40, 72, 336), 3.0, 1.0)
    heated = {signal: keywords[signal] * heat for signal in ("price", "water")}
    return keywords | heated | {"capacity": capacity, "unserved_price": 20_000}


_STEEP = {
    "carbon_impact": Impact(breakpoints=[0.25], slopes=[1, 20]),
    "water_impact": Impact(breakpoints=[3.5], slopes=[1, 20]),
}
# Assumptions: each site may have 1.25 times the carbon that `nearest` gives it on the train split,
# and 1.6 times the water, or 0.8 times in California, Texas and India, where water is scarce.
_BUDGETS = {
    "mu_carbon": 0,
    "mu_water": 0,
    "carbon_budget": (0.17, 0.31, 0.33, 0.03, 0.09, 0.34, 0.62, 0.33, 0.41, 0.37),
    "water_budget": (2.13, 2.51, 4.68, 3.80, 4.57, 3.80, 3.52, 6.97, 4.59, 4.56),
    "carbon_overrun_price": 1500,
    "water_overrun_price": 60,
}
_PAPER: Keywords = {"datasets": ("paper",), "hours": None, "splits": ("test",), "weight": 0.5}
_CLOUD: Keywords = {
    "datasets": ("world", "cloud"),
    "hours": 336,
    "history": 168,
    "caveat": "demand repeats every three weeks, so its windows hold three distinct traces of it.",
}

# Oldest version first. A task with a train split also has a row in `glb_gym/__init__.py`.
TASKS = {
    task.id: task
    for task in (
        Task("synthetic", 0, _synthetic, datasets=(), synthetic="traces"),
        Task("paper", 0, _paper, **_PAPER, synthetic=""),
        Task("paper-partial", 0, partial(_paper, regional=True), **_PAPER, synthetic=""),
        Task("world", 0, _world),
        Task("cloud", 0, partial(cloud.build, False), **_CLOUD, synthetic=""),
        Task("year", 0, _year, hours=None, history=_YEAR_HOURS, splits=("validation", "test")),
        Task("unequal", 0, _unequal),
        Task("steep", 0, _world, settings=_STEEP),
        Task("shocks", 0, _shocks, synthetic="demand and events"),
        Task("budgets", 0, _world, history=168, settings=_BUDGETS),
    )
}
