"""What a sweep runs. docs/reference/sweeps.md says what each key means."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from glb_gym.data.datasets import parse_source, without_revision
from glb_gym.data.documents import StrictTable, check_tables, located, read_tables
from glb_gym.errors import InputError

VERSION = 1
MAX_VALUES = 10_000
"""The most seeds, and the most points in one entry's grid."""


def _distinct(values: list[Any]) -> list[Any]:
    seen = set()
    for text in map(repr, values):
        if text in seen:
            raise ValueError(f"{text} is listed twice. Drop one.")
        seen.add(text)
    return values


def _listed(value: Any) -> Any:
    """Take what Python users write for a list: a tuple, a range or an array."""
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        if len(value[: MAX_VALUES + 1]) > MAX_VALUES:
            raise ValueError(f"Give at most {MAX_VALUES:,} values, or split the suite.")
        return value.tolist() if hasattr(value, "tolist") else list(value)
    return value


def _entries(value: Any) -> Any:
    if isinstance(value, Mapping):
        raise ValueError("Give a list, or head each entry with [[double brackets]].")
    return _listed(value)


def _text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_LIST = (Field(min_length=1), BeforeValidator(_listed), AfterValidator(_distinct))
Text = Annotated[str, Field(min_length=1), BeforeValidator(_text)]
Seeds = Annotated[list[Annotated[int, Field(ge=0, lt=2**32)]], *_LIST]
Values = Annotated[list[Any], *_LIST]


class _Table(StrictTable):
    """A table of a suite. Bare text stands for the value of its `main_key`."""

    main_key: ClassVar[str] = "agent"

    @classmethod
    def expand(cls, table: Any) -> Any:
        return dict(table) if isinstance(table, Mapping) else {cls.main_key: table}

    @classmethod
    def refuse_key(cls, key: str) -> str:
        hint = " A setting goes in settings = { name = value }."
        if key in Suite.model_fields:
            hint = f" {key} belongs at the top of the file, above the first [[table]]."
        return super().refuse_key(key) + ("" if cls is Suite else hint)


class _Axis(_Table):
    """What agents and scenarios share."""

    label: Text | None = None
    settings: dict[str, Any] = {}
    grid: dict[str, Values] = {}

    @model_validator(mode="after")
    def _set_once(self) -> Self:
        for name in sorted(self.settings.keys() & self.grid.keys()):
            raise ValueError(f"{name} is in both settings and grid. Keep one.")
        if self.size > MAX_VALUES:
            raise ValueError(
                f"The grid has {self.size:,} combinations. Give at most {MAX_VALUES:,}."
            )
        return self

    @property
    def size(self) -> int:
        """The number of combinations in the grid."""
        return math.prod(map(len, self.grid.values()))

    def points(self) -> Iterator[dict[str, Any]]:
        """Yield every combination of the grid's values. With no grid that is one empty one."""
        for values in itertools.product(*self.grid.values()):
            yield dict(zip(self.grid, values, strict=True))


class AgentEntry(_Axis):
    """An agent as `make_agent` names it, or a recipe to train once per seed."""

    agent: Text | None = None
    recipe: Text | None = None
    seeds: Seeds | None = None
    files: list[Text] = []
    reuse: bool = False

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.agent is None) == (self.recipe is None):
            raise ValueError("Give either an agent or a recipe.")
        if "seed" in self.grid:
            raise ValueError("Write seeds = [...], so that the leaderboard averages over them.")
        if self.seeds and "seed" in self.settings:
            raise ValueError("seeds and the setting seed both give the seed. Keep one.")
        return self


class ScenarioEntry(_Axis):
    """What `load_scenario` takes, whole or cut into windows."""

    main_key: ClassVar[str] = "source"
    source: Any
    window_hours: Annotated[float, Field(gt=0)] | None = None
    history_hours: Annotated[float, Field(ge=0)] = 0

    def migrated(self) -> Self:
        """Return the entry without the option `revision`, which `world` once had."""
        source, settings = without_revision(self.source, self.settings)
        grid = dict(self.grid)
        if "revision" in grid and parse_source(source)[0] == "world":
            without_revision(source, {"revision": min(grid.pop("revision"), key=str)})  # It warns.
        return self.model_copy(update={"source": source, "settings": settings, "grid": grid})


class Suite(_Table):
    """Agents, scenarios and seeds. Build one with `load_suite`.

    Attributes:
        agents: The agents and training recipes, each with its settings and grid.
        scenarios: The scenarios, each with its settings, grid and window length in hours.
        version: The version of the suite format.
        seeds: The seeds of the agents that draw at random, and of the recipes.
        baseline: The label from which the leaderboard takes paired differences.

    >>> load_suite({"agents": ["random"], "scenarios": ["synthetic"], "seeds": [1, 2]}).seeds
    [1, 2]
    """

    agents: Annotated[list[AgentEntry], Field(min_length=1), BeforeValidator(_entries)]
    scenarios: Annotated[list[ScenarioEntry], Field(min_length=1), BeforeValidator(_entries)]
    version: int = VERSION
    seeds: Seeds = [0]
    baseline: Text | None = None
    _path: Path | None = None

    @property
    def origin(self) -> str:
        """What messages call the suite."""
        return str(self._path or "The suite")

    def locate(self, path: str) -> Path:
        """Return a path as the suite means it: from its file's folder, if it has a file."""
        return (self._path.parent if self._path else Path()) / Path(path).expanduser()


def load_suite(source: Suite | Mapping[str, Any] | str | os.PathLike[str]) -> Suite:
    """Return the suite in a TOML file, or in a dictionary with the same keys.

    >>> suite = load_suite({"agents": ["nearest", "eglb"], "scenarios": ["synthetic"]})
    >>> [entry.agent for entry in suite.agents], suite.seeds
    (['nearest', 'eglb'], [0])
    """
    if isinstance(source, Suite):
        return source
    if isinstance(source, Mapping):
        return check_tables(Suite, source, "The suite")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A suite is a TOML file's path or a dictionary, not {source!r}.")
    suite = check_tables(Suite, read_tables(Path(source), "suite", VERSION), str(source))
    with located(f"{source}: scenarios"):
        suite.scenarios[:] = [entry.migrated() for entry in suite.scenarios]
    suite._path = Path(source)
    return suite
