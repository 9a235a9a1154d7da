"""The benchmark's tasks, and users' own. A released task changes only to mend a fault."""

import json
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from glb_gym.data import cloud, paper, synthetic, world
from glb_gym.data.cache import cache_folder
from glb_gym.data.digests import TOLERANCE, numeric_digest, short_digest
from glb_gym.data.windows import cut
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

    Get one from `load_task` or `Task.from_scenarios`. A stock task that `dataclasses.replace` has
    changed is a task of your own.

    Attributes:
        name: What `load_task` calls its newest version.
        version: From 0.
        build: Takes a split, and returns the keywords of its `Scenario`, or its scenarios.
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
    build: Callable[[str], Any]
    datasets: tuple[str, ...] = ()
    hours: float | None = 432
    history: float = 0
    splits: tuple[str, ...] = SPLITS
    settings: Mapping[str, Any] = field(default_factory=dict)
    synthetic: str = ""
    weight: float = 1.0
    caveat: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", MappingProxyType(dict(self.settings)))

    @classmethod
    def from_scenarios(
        cls,
        name: str,
        *,
        test: Any,
        train: Any = None,
        validation: Any = None,
        hours: float | None = None,
        history: float = 0,
    ) -> "Task":
        """Freeze scenarios into a task of your own, which `benchmark` takes among its `tasks`.

        Args:
            name: What tables call it, before its digest.
            test: A `Scenario`, a dataset's name or a fleet file's path, or a list of them, earliest
                first. A dataset with splits means the one of this name. They are read now, but a
                function that returns them is called on first use.
            train: The same, if the task has such a split.
            validation: The same.
            hours: The length of a window. By default each scenario is one window.
            history: The hours before each window that agents are shown. They are not scored.

        >>> task = Task.from_scenarios("small", test="synthetic(hours=48, sites=3)", hours=24)
        >>> task.id == f"small@{task.digest}", len(task.windows())
        (True, 2)
        """
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A task's name must be some text, not {name!r:.60}.")
        given = {"train": train, "validation": validation, "test": test}
        sources = {
            split: source if callable(source) else _scenarios(source, split, {})
            for split, source in given.items()
            if source is not None or split == "test"
        }
        return cls(name, 0, partial(_source_of, sources), (), hours, history, tuple(sources))

    def __reduce__(self) -> tuple[Callable[[], "Task"], tuple[()]]:
        keywords = {member.name: getattr(self, member.name) for member in fields(self)}
        keywords["settings"] = dict(self.settings)
        return partial(load_task, self.id) if self.is_stock else partial(Task, **keywords), ()

    @property
    def is_stock(self) -> bool:
        """Whether it is one of the benchmark's tasks, whose baselines the package ships."""
        return self in TASKS.values()

    @cached_property
    def digest(self) -> str:
        """Eight letters that are the same for whoever has these data, settings and windows."""
        splits = {split: _checked(self, split, cache_folder())[0] for split in self.splits}
        return short_digest(splits, float(self.hours or 0), float(self.history))

    @property
    def id(self) -> str:
        """What tables call it: its name, and its version or, for a task of your own, its digest."""
        return f"{self.name}-v{self.version}" if self.is_stock else f"{self.name}@{self.digest}"

    @property
    def env_id(self) -> str | None:
        """The id of the env that plays its train split. Only a stock task with one has it."""
        return f"EquityGLB/{self.id}" if self.is_stock and "train" in self.splits else None

    def scenario(self, split: str = "test") -> Scenario:
        """Return a whole split. Data that differs from a stock task's digests is refused."""
        whole, *others = _checked(self, self.require(split), cache_folder())[0]
        if others:
            raise InputError(f"The {split} split of {self.id} has several scenarios. Use windows.")
        return whole

    def windows(self, split: str = "test") -> list[Scenario]:
        """Return a split's windows, each with its history, earliest first."""
        return list(_checked(self, self.require(split), cache_folder())[1])

    def require(self, split: str) -> str:
        """Return a split's name, or refuse one that the task lacks."""
        if checks.choice("split", split, SPLITS) not in self.splits:
            stock = "It tests what was learned on another task, such as world."
            mend = stock if self.is_stock else f"Give Task.from_scenarios one as {split}=."
            raise InputError(
                f"{self.id} has no {split} split, only {' and '.join(self.splits)}. {mend}"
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


def build_split(task: Task, split: str) -> tuple[list[Scenario], list[Scenario], list[float]]:
    """Return a split's scenarios, its windows, and the digests that a stock task must meet."""
    name = f"{task.id if task.is_stock else task.name} {split}"
    name += f", synthetic {task.synthetic}" if task.synthetic else ""
    # Otherwise each scenario keeps its own name, which says whether its data is synthetic.
    naming = {"name": name} if task.is_stock or task.synthetic else {}
    wholes = _scenarios(task.build(split), split, {**task.settings, **naming})
    windows = [part for whole in wholes for part in cut(whole, task.hours, task.history or None)]
    frozen = wholes if split == "train" else windows  # Training may begin anywhere.
    return wholes, windows, [numeric_digest(p, task.settings) for p in frozen if task.is_stock]


@cache
def _checked(task: Task, split: str, data_folder: Path) -> tuple[list[Scenario], list[Scenario]]:
    wholes, windows, found = build_split(task, split)
    frozen = json.loads(DIGESTS.read_bytes()).get(task.id, {}).get(split, []) if found else []
    if len(found) != len(frozen) or not np.allclose(found, frozen, rtol=0, atol=TOLERANCE):
        refetch = f", and fetch the data into an empty {data_folder}" if task.datasets else ""
        raise ChangedTaskError(
            f"The {split} split of {task.id} differs from the data that the task was frozen with, "
            f"so no score on it would be comparable. Reinstall glb-gym{refetch}."
        )
    return wholes, windows


def _source_of(sources: Mapping[str, Any], split: str) -> Any:
    return sources[split]() if callable(sources[split]) else sources[split]


def _scenarios(source: Any, split: str, changes: Keywords) -> list[Scenario]:
    """Return the scenarios that some keywords, a name, a file or a list of them stand for."""
    from glb_gym.data.datasets import lacks_split, load_scenario

    if isinstance(source, Mapping):
        return [Scenario(**{**source, **changes})]
    if not isinstance(source, list | tuple):
        options: Keywords = {"split": split} if lacks_split(source) else {}
        return [load_scenario(source, **options | changes)]
    if not source:
        raise InputError("A split of a task is an empty list. Give it at least one scenario.")
    return [scenario for part in source for scenario in _scenarios(part, split, changes)]


def _stock(
    name: str,
    build: Callable[[str], Keywords],
    hours: int | None = 432,
    history: int = 0,
    splits: tuple[str, ...] = SPLITS,
    **facts: Any,
) -> Task:
    """Return a task that reads no data until it is used. By default it stands on `world`."""
    sources = {split: partial(build, split) for split in splits}
    task = Task.from_scenarios(name, **sources, hours=hours, history=history)
    facts = {"datasets": ("world",), "synthetic": "demand", **facts}
    return replace(task, **facts)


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
    f"{task.name}-v{task.version}": task
    for task in (
        _stock("synthetic", _synthetic, datasets=(), synthetic="traces"),
        _stock("paper", _paper, **_PAPER, synthetic=""),
        _stock("paper-partial", partial(_paper, regional=True), **_PAPER, synthetic=""),
        _stock("world", _world),
        _stock("cloud", partial(cloud.build, False), **_CLOUD, synthetic=""),
        _stock("year", _year, hours=None, history=_YEAR_HOURS, splits=("validation", "test")),
        _stock("unequal", _unequal),
        _stock("steep", _world, settings=_STEEP),
        _stock("shocks", _shocks, synthetic="demand and events"),
        _stock("budgets", _world, history=168, settings=_BUDGETS),
    )
}
