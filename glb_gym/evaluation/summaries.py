"""What a result keeps of its scenario and of the offline optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from hashlib import sha256
from statistics import fmean

from glb_gym.kernels import Array
from glb_gym.model import Scenario
from glb_gym.solvers.optimum import Optimum

FOOTPRINTS = {"carbon": "t", "water": "m³"}
"""The two footprints and their units, in the order in which arrays hold them."""


@dataclass(frozen=True)
class Limits:
    """An operator's limits in a scenario, and its history. Runs are compared only if these agree.

    Attributes:
        switching_cost: Each site's $ per MW of rise in load. Empty if no site has any.
        carbon_price: $/t on the fleet's total carbon.
        water_price: $/m³ on the fleet's total water.
        max_latency: The round trip in ms above which a route is closed.
        latency_digest: Tells one table of latencies from another. None if there is no table.
        history_hours: How much of the time before the episode its agents were shown.
    """

    switching_cost: tuple[float, ...] = ()
    carbon_price: float = 0.0
    water_price: float = 0.0
    max_latency: float | None = None
    latency_digest: str | None = None
    history_hours: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario) -> "Limits":
        """Read a scenario's limits."""
        switching, latency = scenario.switching_cost, scenario.latency
        return cls(
            switching_cost=tuple(switching.tolist()) if switching.any() else (),
            carbon_price=scenario.carbon_price,
            water_price=scenario.water_price,
            max_latency=scenario.max_latency,
            latency_digest=None if latency is None else sha256(latency.tobytes()).hexdigest()[:16],
            history_hours=scenario.history_steps * scenario.step_minutes / 60,
        )

    def columns(self) -> dict[str, float | None]:
        """Return the limits for a row of a table. `switching_price` is the sites' mean, in $/MW."""
        return {
            "switching_price": fmean(self.switching_cost or [0.0]),
            "carbon_price": self.carbon_price,
            "water_price": self.water_price,
            "max_latency": self.max_latency,
            "history_hours": self.history_hours,
        }

    def phrases(self) -> list[str]:
        """Return each limit that is set, in words."""
        phrases = []
        if self.history_hours:
            phrases.append(f"{self.history_hours:,g} h of history")
        if self.switching_cost:
            ends = dict.fromkeys([min(self.switching_cost), max(self.switching_cost)])
            phrases.append(f"switching at {' to '.join(f'{end:,g}' for end in ends)} $/MW")
        if self.carbon_price:
            phrases.append(f"all carbon at {self.carbon_price:,g} $/t")
        if self.water_price:
            phrases.append(f"all water at {self.water_price:,g} $/m³")
        if self.max_latency is not None:
            phrases.append(f"latency up to {self.max_latency:,g} ms")
        return phrases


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
    limits: Limits = Limits()

    @property
    def hours(self) -> float:
        """The horizon."""
        return self.steps * self.step_minutes / 60

    @classmethod
    def of(cls, scenario: Scenario) -> "ScenarioInfo":
        """Describe a scenario."""
        same = {one.name for one in fields(cls)} - {"models", "qualities", "limits"}
        return cls(
            models=tuple(model.name for model in scenario.models),
            qualities=tuple(model.quality for model in scenario.models),
            limits=Limits.of(scenario),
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
