"""What one agent did in one episode."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Episode
from glb_gym.evaluation.summaries import Reference, ScenarioInfo
from glb_gym.kernels import Array
from glb_gym.model.objective import gap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Result:
    """One run of T steps, N sites, J gateways and L models, as `evaluate` returns it.

    Attributes:
        agent: What tables call the agent.
        oracle: Whether the agent saw any of the future.
        scenario: The scenario's name, sites, period and weights, without its traces.
        objective: All the costs, with the charge on the worst sites' footprints, in $.
        energy_cost: The fleet's energy bill, in $.
        quality_cost: The penalty for serving demand with smaller models, in $.
        unserved_cost: The price of the demand left unserved, in $.
        carbon: N, each site's tonnes.
        water: N, each site's m³.
        served: T×N×L, MW of demand.
        unserved: T, MW.
        hindsight: The offline optimum, or how to get it on first need. Read it as `reference`.
        shadow_prices: T×2×N, the agent's prices of carbon ($/t) and water ($/m³), if it has any.
        allocations: T×N×J, MW, if `evaluate` was asked to keep them.
        bound: Theorem 1's bound on objective − optimum in $, for an eGLB run that it covers.
        seconds: How long the run took.
        tags: Labels such as a sweep's seed, window and settings. They become columns of tables.
        seen_in_training: Whether the agent is known to have trained on some of the scored hours.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> result.load.shape, result.gap >= 0
    ((6, 2), True)
    """

    agent: str
    oracle: bool
    scenario: ScenarioInfo
    objective: float
    energy_cost: float
    quality_cost: float
    unserved_cost: float
    carbon: Array
    water: Array
    served: Array
    unserved: Array
    hindsight: Reference | Callable[[], Reference]
    shadow_prices: Array | None = None
    allocations: Array | None = None
    bound: float | None = None
    seconds: float = 0.0
    tags: dict[str, Any] = field(default_factory=dict)
    seen_in_training: bool = False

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
        from glb_gym.evaluation.plots.runs import plot_result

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

Results = Result | Iterable[Result]


def as_list(results: Results) -> list[Result]:
    """Return one result or many as a list.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> as_list(result) == as_list(iter([result])) == [result]
    True
    """
    single = isinstance(results, str) or not isinstance(results, Iterable)
    listed = [results] if single else list(results)  # type: ignore[arg-type]
    for one in listed:
        if not isinstance(one, Result):
            raise InputError(
                f"Expected results, not a {type(one).__name__}. "
                "They come from evaluate(...) or load_results(path)."
            )
    return listed  # type: ignore[return-value]
