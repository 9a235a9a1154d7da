"""What one agent did in one episode."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from glb_gym.agents.oracles.offline import Optimum
from glb_gym.evaluation.episode import Episode
from glb_gym.kernels import Array
from glb_gym.model import Scenario
from glb_gym.model.objective import gap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ScenarioInfo:
    """What a result keeps of its scenario: no traces."""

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

    @classmethod
    def of(cls, scenario: Scenario) -> "ScenarioInfo":
        """Describe a scenario."""
        return cls(
            scenario.name,
            scenario.digest,
            scenario.sites,
            tuple(model.name for model in scenario.models),
            tuple(model.quality for model in scenario.models),
            scenario.start,
            scenario.steps,
            scenario.step_minutes,
            scenario.mu_carbon,
            scenario.mu_water,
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


@dataclass(eq=False, repr=False)
class Result:
    """One run: its costs, footprints and trajectories. Money is in $."""

    agent: str
    oracle: bool
    """Whether the agent saw any of the future."""
    scenario: ScenarioInfo
    objective: float
    energy_cost: float
    quality_cost: float
    unserved_cost: float
    carbon: Array
    """N: tonnes."""
    water: Array
    """N: m³."""
    served: Array
    """T×N×L: MW of demand, by model."""
    unserved: Array
    """T: MW."""
    hindsight: Reference | Callable[[], Reference]
    """The offline optimum, or how to get it on first need."""
    shadow_prices: Array | None = None
    """T×2×N: the agent's prices of carbon and water, if it has any."""
    allocations: Array | None = None
    """T×N×J: MW, if asked for."""
    bound: float | None = None
    """Theorem 1's bound on objective − optimum, for an eGLB run that it covers."""
    seconds: float = 0.0
    tags: dict[str, Any] = field(default_factory=dict)
    """Labels such as a sweep's seed, window and settings. They become columns of tables."""
    seen_in_training: bool = False
    """Whether the agent is known to have trained on some of the hours that were scored."""

    @classmethod
    def of(cls, episode: Episode, **fields: Any) -> "Result":
        """Sum up a finished episode. `fields` are those that only the caller knows."""
        scenario, state = episode.scenario, episode.env.core.episodes
        energy_cost, quality_cost, unserved_cost = state.costs[0].tolist()
        demand = scenario.demand.sum(axis=1)
        left = demand - episode.served.sum(axis=(1, 2))
        priced = np.isfinite(episode.shadow_prices).all()
        return cls(
            scenario=ScenarioInfo.of(scenario),
            objective=episode.env.core.objectives().item(),
            energy_cost=energy_cost,
            quality_cost=quality_cost,
            unserved_cost=unserved_cost,
            carbon=state.footprints[0, 0],
            water=state.footprints[0, 1],
            served=episode.served,
            unserved=np.where(left > 1e-9 * demand, left, 0.0),
            shadow_prices=episode.shadow_prices if priced else None,
            allocations=episode.allocations,
            **fields,
        )

    @property
    def reference(self) -> Reference:
        """The offline optimum, with its lower bound and dual prices."""
        if not isinstance(self.hindsight, Reference):
            self.hindsight = self.hindsight()
        return self.hindsight

    @property
    def optimum(self) -> float:
        """The offline optimum's objective."""
        return self.reference.objective

    @property
    def gap(self) -> float:
        """(objective − optimum) / |optimum|."""
        return gap(self.objective, self.optimum)

    @property
    def gap_bound(self) -> float | None:
        """Theorem 1's bound, in the units of `gap`."""
        return None if self.bound is None else gap(self.optimum + self.bound, self.optimum)

    @property
    def load(self) -> Array:
        """T×N: MW of demand served."""
        return self.served.sum(axis=2)

    @property
    def model_mix(self) -> dict[str, float]:
        """Each model's share of the demand served."""
        totals = self.served.sum(axis=(0, 1))
        return dict(zip(self.scenario.models, (totals / (totals.sum() or 1)).tolist(), strict=True))

    @property
    def mean_quality(self) -> float | None:
        """The models' quality, weighted by the demand served, if every model has one."""
        pairs = zip(self.model_mix.values(), self.scenario.qualities, strict=True)
        terms = [share * quality for share, quality in pairs if quality is not None]
        return sum(terms) if len(terms) == len(self.scenario.models) else None

    def metrics(self) -> dict[str, float | None]:
        """Return the paper's metrics and ours. `energy_avg` is the mean site's bill."""
        metrics: dict[str, float | None] = {"energy_avg": self.energy_cost / len(self.carbon)}
        for name, values in (("water", self.water), ("carbon", self.carbon)):
            mean, worst = float(values.mean()), float(values.max())
            ratio = worst / mean if mean else 1.0
            metrics |= {f"{name}_avg": mean, f"{name}_max": worst, f"{name}_ratio": ratio}
        for name in _SCALARS:
            metrics[name] = getattr(self, name)
        metrics["unserved_mwh"] = float(self.unserved.sum()) * self.scenario.step_minutes / 60
        if len(self.scenario.models) > 1:
            metrics |= {f"share_{name}": share for name, share in self.model_mix.items()}
        return metrics

    def plot(self) -> "Figure":
        """Draw each site's footprints, its load over time, and the dual prices."""
        from glb_gym.evaluation.plots import plot_result

        return plot_result(self)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.agent!r} on {self.scenario.name!r}: objective {self.objective:,.2f}>"
        )


_SCALARS = (
    "objective",
    "optimum",
    "gap",
    "gap_bound",
    "energy_cost",
    "quality_cost",
    "unserved_cost",
    "mean_quality",
)
