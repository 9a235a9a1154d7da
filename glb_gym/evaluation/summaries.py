"""What a result keeps of its scenario and of the offline optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime

from glb_gym.kernels import Array
from glb_gym.model import Scenario
from glb_gym.solvers.optimum import Optimum

FOOTPRINTS = {"carbon": "t", "water": "m³"}
"""The two footprints and their units, in the order in which arrays hold them."""


@dataclass(frozen=True)
class ScenarioInfo:
    """What a result keeps of its scenario: no traces.

    The fields are the scenario's attributes of the same names. `models` holds the models' names,
    and `qualities` their scores. `sources` is None for a run that was stored without them.
    """

    name: str
    digest: str
    sites: tuple[str, ...]
    models: tuple[str, ...]
    qualities: tuple[float | None, ...]
    start: datetime | None
    steps: int
    step_minutes: int
    mu_carbon: float
    mu_water: float
    sources: Mapping[str, tuple[str, ...]] | None = field(default_factory=dict, hash=False)

    @property
    def hours(self) -> float:
        """The horizon."""
        return self.steps * self.step_minutes / 60

    @classmethod
    def of(cls, scenario: Scenario) -> "ScenarioInfo":
        """Describe a scenario."""
        same = {one.name for one in fields(cls)} - {"models", "qualities"}
        return cls(
            models=tuple(model.name for model in scenario.models),
            qualities=tuple(model.quality for model in scenario.models),
            **{name: getattr(scenario, name) for name in same},
        )


@dataclass(frozen=True)
class Reference:
    """What a result keeps of the offline optimum."""

    objective: float
    lower_bound: float
    shadow_prices: Array

    @classmethod
    def of(cls, optimum: Optimum) -> "Reference":
        """Drop an optimum's plan."""
        return cls(optimum.objective, optimum.lower_bound, optimum.shadow_prices)
