"""What an agent shows of its training: the env's settings, the wrappers and the data."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from glb_gym.data import paper, world
from glb_gym.data.provenance import SUPPLIED, label_of, overlaps, supplied_label
from glb_gym.errors import InputError
from glb_gym.evaluation.policies.classes import inherits as inherits
from glb_gym.evaluation.policies.classes import is_built_in as is_built_in
from glb_gym.evaluation.scoring_warnings import ScoringWarning as ScoringWarning
from glb_gym.evaluation.scoring_warnings import SeenInTrainingWarning, warn
from glb_gym.model import Forecast, Scenario

_UNSCORED_SETTINGS = ("reward", "reward_scale", "info")  # The objective does not depend on them.


@dataclass
class Layer:
    """One wrapper of an env.

    Attributes:
        name: Its class's name.
        arguments: Those of its arguments that are numbers, arrays, flags or text, where known.
        statistics: For `NormalizeObservation`, the running mean and variance.
        time_limit: For `TimeLimit`, the number of steps.
    """

    name: str
    arguments: dict[str, Any] = field(default_factory=dict)
    statistics: Any = None
    time_limit: int | None = None


@dataclass
class Origin:
    """How an agent was trained, as far as it shows. Whatever is unknown is empty.

    Attributes:
        records: The `env_record` of each env that it was trained in.
        defaults: The settings that it had unless a record or the user says otherwise.
        env_class: The name of its env's class, if that is the user's own.
        untrained: Whether it is known to have learnt from no data.
        data: The fingerprints of the hours that it was trained or selected on.
        data_names: The names of those scenarios, from a policy file without fingerprints.
        wrappers: Its env's Gymnasium wrappers, from the innermost.
        vec_wrappers: The same for Stable-Baselines3's vector wrappers.
        model: The agent, if it is a Stable-Baselines3 model.
        normalizer: Its env's `VecNormalize`.
        was_normalized: Whether it shows that a `VecNormalize` rescaled its observations.
        left_its_space: Whether its last observation was out of bounds, which the env's never are.
        may_be_normalized: Whether it does not show that either way.
        strict_spaces: Whether its spaces are those of its env, bounds and all.
    """

    records: list[dict[str, Any]] = field(default_factory=list)
    defaults: dict[str, Any] = field(default_factory=dict)
    env_class: str | None = None
    untrained: bool = False
    data: list[dict[str, Any]] = field(default_factory=list)
    data_names: list[str] = field(default_factory=list)
    wrappers: list[Layer] = field(default_factory=list)
    vec_wrappers: list[Layer] = field(default_factory=list)
    model: Any = None
    normalizer: Any = None
    was_normalized: bool = False
    left_its_space: bool = False
    may_be_normalized: bool = False
    strict_spaces: bool = False

    @classmethod
    def of_records(cls, records: Iterable[dict[str, Any] | None]) -> "Origin":
        """Gather the records of envs. None stands for an env that has none."""
        origin = cls(records=[record for record in records if record])
        for record in origin.records:
            origin.data += [mark for mark in record["data"] if mark not in origin.data]
            origin.env_class = origin.env_class or record.get("env_class")
        return origin

    @classmethod
    def of_spaces(cls, action_space: Any, observation_space: Any) -> "Origin":
        """Read the record that an env left on its spaces, unless wrappers replaced both."""
        return cls.of_records([label_of(action_space) or label_of(observation_space)])

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the env options of training, with those that the user has given on top."""
        trained: dict[str, list[Any]] = {}
        for record in self.records:
            for key, value in record["settings"].items():
                if _comparable(key, value) not in trained.setdefault(key, []):
                    trained[key].append(_comparable(key, value))
        for key, values in trained.items():
            used = " and ".join(f"{key}={value!r}" for value in values)
            if key in _UNSCORED_SETTINGS:
                continue
            if key not in given and str(values[0]).startswith(SUPPLIED):
                raise InputError(
                    f"The model was trained on a forecast from your {values[0]}. Pass one for the "
                    "scored hours: forecast=Forecast.from_arrays(...)."
                )
            if key not in given and len(values) > 1:
                raise InputError(f"The training envs differ: {used}. Pass the {key} to score with.")
            if key in given and _comparable(key, given[key]) not in values:
                if key == "action":
                    raise InputError(
                        f"The model was trained with {used}, so its outputs mean nothing as "
                        f"action={given[key]!r}. Leave action out."
                    )
                warn(
                    f"The model was trained with {used}, and is scored with {key}={given[key]!r} "
                    f"as you asked. Leave {key} out to score it as it was trained."
                )
        defaults = {key: _comparable(key, value) for key, value in self.defaults.items()}
        return defaults | {key: values[0] for key, values in trained.items()} | given

    def has_seen(self, agent_name: str, scenario: Scenario) -> bool | None:
        """Tell whether the agent has met a scenario's hours, and warn if so. None is unknown."""
        if overlaps(self.data, scenario) or any(_covers(n, scenario) for n in self.data_names):
            warn(
                f"{agent_name} was trained or selected on some of the hours of {scenario.name!r} "
                "that it is scored on, so its gap may flatter it. The result is marked. Train on "
                'other hours, such as "world(split=train)" or "synthetic(hours=8760, seed=1)".',
                SeenInTrainingWarning,
            )
            return True
        if scenario.name in self.data_names and not _dataset_hours(scenario.name):
            warn(
                f"{agent_name} was trained on a scenario that is also called {scenario.name!r}. "
                "Its file is too old to say which hours those were: check that they are others."
            )
        named = self.data_names and all(map(_dataset_hours, self.data_names))
        return False if self.untrained or self.data or named else None


def _comparable(key: str, value: Any) -> Any:
    if key != "forecast" or value is None:
        return value
    if isinstance(value, str) and value.startswith(SUPPLIED):
        return value
    if label := supplied_label(value):
        return label
    return Forecast(**value) if isinstance(value, dict) else Forecast.of(value)


def _dataset_hours(name: str) -> tuple[tuple[str, ...], datetime, datetime] | None:
    """Return the sites, start and end of the public dataset that a scenario's name stands for."""
    first_words = name.partition(",")[0]
    if first_words == "paper":
        start = datetime.fromisoformat(paper.START)
        return paper.SITES, start, start + timedelta(hours=paper.HOURS)
    dataset, _, split = first_words.partition(" ")
    if dataset == "world" and split in world.SPLITS:
        return world.SITES, *world.SPLITS[split]
    return None


def _covers(name: str, scenario: Scenario) -> bool:
    hours = _dataset_hours(name)
    if hours is None or scenario.start is None:
        return False
    sites, start, end = hours
    first = scenario.start.astimezone(UTC).replace(tzinfo=None)
    last = first + timedelta(hours=scenario.hours)
    return set(scenario.sites) <= set(sites) and first < end and start < last
