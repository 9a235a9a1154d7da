"""Which runs may be compared with which."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from glb_gym.evaluation.result import Result, ScenarioInfo
from glb_gym.evaluation.storage import Results, as_list


class Setting(NamedTuple):
    """What the windows of one comparison have in common."""

    name: str
    sites: tuple[str, ...]
    models: tuple[str, ...]
    hours: float
    step_minutes: int
    mu_carbon: float
    mu_water: float

    @classmethod
    def of(cls, info: ScenarioInfo) -> "Setting":
        """Drop what tells one window from another."""
        hours = info.steps * info.step_minutes / 60
        weights = (info.mu_carbon, info.mu_water)
        return cls(info.name, info.sites, info.models, hours, info.step_minutes, *weights)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The runs of one scenario at one pair of weights."""

    setting: Setting
    runs: dict[str, list[Result]]
    """By agent, in the order in which the agents first appear."""

    @cached_property
    def windows(self) -> list[str]:
        """The windows' digests, earliest first."""
        infos = {run.scenario for runs in self.runs.values() for run in runs}
        return [info.digest for info in sorted(infos, key=lambda w: (str(w.start), w.digest))]

    def is_oracle(self, agent: str) -> bool:
        """Return whether an agent saw the future in any run."""
        return any(run.oracle for run in self.runs[agent])

    def is_complete(self, agent: str) -> bool:
        """Return whether an agent was scored on every window."""
        return len({run.scenario.digest for run in self.runs[agent]}) == len(self.windows)


def comparisons(results: Results) -> list[Comparison]:
    """Sort runs by scenario name, fleet, horizon and weights, in order of first appearance."""
    groups: dict[Setting, dict[str, list[Result]]] = defaultdict(dict)
    for result in as_list(results):
        groups[Setting.of(result.scenario)].setdefault(result.agent, []).append(result)
    return [Comparison(setting, runs) for setting, runs in groups.items()]
