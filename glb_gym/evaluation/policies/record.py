"""What is known of an agent's training: the env's settings, its wrappers and its hours."""

from dataclasses import dataclass, field
from typing import Any

from glb_gym.data.provenance import SUPPLIED, overlaps, supplied_label
from glb_gym.errors import InputError
from glb_gym.evaluation.scoring_warnings import SeenInTrainingWarning, warn
from glb_gym.model import Forecast, Scenario

_UNSCORED_SETTINGS = ("reward", "reward_scale", "info")  # The objective does not depend on them.


@dataclass
class TrainingRecord:
    """How an agent was trained. Whatever is unknown is empty.

    Attributes:
        envs: The `env_record` of each env that it was trained in.
        hours: The fingerprints of the hours that it was trained or selected on. None is unknown.
        wrappers: The names of its env's Gymnasium wrappers, from the innermost.
        vec_wrappers: The same for Stable-Baselines3's vector wrappers.
        statistics: The running mean and variance of its env's `NormalizeObservation`.
        normalizer: Its env's `VecNormalize`.
        worst_sites: The values of that setting that it was trained for.
    """

    envs: list[dict[str, Any]] = field(default_factory=list)
    hours: list[dict[str, Any]] | None = None
    wrappers: list[str] = field(default_factory=list)
    vec_wrappers: list[str] = field(default_factory=list)
    statistics: Any = None
    normalizer: Any = None
    worst_sites: frozenset[int] = frozenset()

    def add(self, other: "TrainingRecord") -> None:
        """Take in what another source tells of the same training."""
        self.envs += other.envs
        self.worst_sites |= other.worst_sites
        if other.hours is not None:
            known = self.hours or []
            self.hours = known + [mark for mark in other.hours if mark not in known]
        self.wrappers = max(self.wrappers, other.wrappers, key=len)
        self.vec_wrappers = max(self.vec_wrappers, other.vec_wrappers, key=len)
        self.statistics = self.statistics or other.statistics
        self.normalizer = self.normalizer or other.normalizer

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the env options of training, with those that the user has given on top."""
        trained: dict[str, list[Any]] = {}
        for record in self.envs:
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
        return {key: values[0] for key, values in trained.items()} | given

    def is_unlike(self, scenario: Scenario) -> bool:
        """Tell whether the agent is known never to have met a scenario's `worst_sites`."""
        return bool(self.worst_sites) and scenario.worst_sites not in self.worst_sites

    def has_seen(self, agent_name: str, scenario: Scenario) -> bool | None:
        """Tell whether the agent has met a scenario's hours, and warn if so. None is unknown."""
        if self.hours is None:
            return None
        if seen := overlaps(self.hours, scenario):
            warn(
                f"{agent_name} was trained or selected on some of the hours of {scenario.name!r} "
                "that it is scored on, so its gap may flatter it. The result is marked. Train on "
                'other hours, such as "world(split=train)" or "synthetic(hours=8760, seed=1)".',
                SeenInTrainingWarning,
            )
        return seen


def _comparable(key: str, value: Any) -> Any:
    """Return a setting in one form, since a forecast may be a name, a record or an object."""
    if key != "forecast" or value is None or str(value).startswith(SUPPLIED):
        return value
    if label := supplied_label(value):
        return label
    return Forecast(**value) if isinstance(value, dict) else Forecast.of(value)
