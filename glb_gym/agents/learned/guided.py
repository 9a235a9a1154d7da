"""The guided policy: a network's correction to the shadow prices of the dual re-solve.

It is kept for stored policies and recipes. `training.guided` trains it.

No feature depends on the fleet's size or order. Stored policies depend on these features, so a
change needs a new policy format version.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from glb_gym.agents.learned.features import put
from glb_gym.agents.protocol import Step
from glb_gym.arrays import Array
from glb_gym.envs.actions import Prices
from glb_gym.envs.observations import Observation
from glb_gym.kernels import hot_kernel
from glb_gym.kernels.simd import sum_of
from glb_gym.model import Fleet, checks
from glb_gym.model.impact import impact, impact_slope
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import CAPACITY, CARBON, DEMAND
from glb_gym.model.terminal.term import HOURLY
from glb_gym.model.terminal.worst_site import worst_impact
from glb_gym.routing.cheapest import Router, new_router
from glb_gym.solvers.resolve import Position, Solution, new_ascent, resolve
from glb_gym.solvers.samples import Known, Tuning, make_samples

GUIDED_FEATURES = 40
MEAN_USAGE = 12  # The feature that is 3 × a site's expected utilisation − 2.
_TINY = 1e-200
# The fields of `Tuning`, by the keys under which a policy's file holds them.
_PRIOR_KEYS = {field: field for field in Tuning._fields[:7]} | {
    "softness": "temperature",
    "early_doubt": "warm_up",
    "thrift": "shrinkage",
}


class GuidedRunner:
    """Plays an episode with a `network` that corrects the re-solve with the constants `prior`."""

    def __init__(
        self, network: Callable[[np.ndarray], np.ndarray], prior: Tuning | None, fleet: Fleet
    ) -> None:
        assert prior is not None
        self._network, self._prior = network, prior
        self.state = {"ascent": new_ascent(fleet)}

    def act(self, step: Step) -> tuple[Prices, Array]:
        """Return the cheapest routing at the corrected shadow prices, and those."""
        episode = step.seen.table, step.steps, step.footprints, self.state["ascent"]
        prices, features = consult_base_policy(step.fleet, self._prior, *episode)
        prices = corrected(prices, self._network(features), 1 - step.index / step.steps)
        return step.cheapest_routing(prices), prices


def consult_base_policy(
    fleet: Fleet,
    prior: Tuning,
    seen: Array,
    steps: int,
    footprints: Array,
    ascent: Array,
    router: Router | None = None,
) -> tuple[Array, Observation]:
    """Re-solve, in play or in training. Return the shadow prices, and what the network sees."""
    known = Known(history=seen[:0], seen=seen, ahead=seen[:0])
    samples = make_samples(fleet, prior, known, steps, signed_anomaly=True)
    router = router or new_router(fleet, switching_weight=0.0)
    solution = resolve(fleet, router, prior, samples, Position(footprints), ascent)
    return solution.shadow_prices, _features(fleet, seen, steps, footprints, ascent, solution)


def prior_to_header(prior: Tuning) -> dict[str, float]:
    """Return the base policy's constants as a policy's file holds them."""
    return {key: getattr(prior, field) for key, field in _PRIOR_KEYS.items()}


def prior_from_header(stored: dict[str, Any] | None) -> Tuning:
    """Return the base policy's constants from a policy's file. Raises ValueError if unfit."""
    if not stored:
        raise ValueError("its prior is missing")
    prior = Tuning(**{field: checks.number(key, stored[key]) for key, field in _PRIOR_KEYS.items()})
    too_short = min(prior.memory, prior.rounds, prior.half_life) < 1
    if too_short or not (prior.temperature and prior.anomaly_hours):
        raise ValueError("its prior is out of range")
    return prior


class _Statistics(NamedTuple):
    """Of each signal over the last two weeks.

    Attributes:
        now: Its present value.
        mean: Its mean.
        day: Its mean over the last day.
        days: Its mean over the last three days.
        swing: Its mean distance from `mean`.
        drift: Its mean distance from its value a day before.
    """

    now: Array
    mean: Array
    day: Array
    days: Array
    swing: Array
    drift: Array


class _Costs(NamedTuple):
    """What serving at each site costs, at its mean signals.

    Attributes:
        standings: 2×N, its impact so far over the worst site's.
        burdens: 2×N, the $/MWh of an equal share of μ.
        prices: N, the $/MWh with the re-solve's shadow prices.
    """

    standings: Array
    burdens: Array
    prices: Array


def corrected(shadow_prices: Array, outputs: np.ndarray, left: float) -> Array:
    """Apply a guided network's outputs (…×N×2) to its base policy's shadow prices (…×2×N).

    The correction fades with the share of the episode that is `left`.
    """
    return shadow_prices * np.exp(left * np.clip(outputs, -1, 1).swapaxes(-1, -2))


def _features(
    fleet: Fleet, seen: Array, steps: int, footprints: Array, ascent: Array, solution: Solution
) -> Observation:
    """Summarise the past and the re-solve: N×GUIDED_FEATURES."""
    parameters, sites, hours = fleet.parameters, len(fleet.sites), len(seen) * fleet.step_hours
    statistics = _Statistics(seen[-1], *np.zeros((5, seen.shape[1])))
    _measure(seen, round(1 / fleet.step_hours), statistics)
    costs = _Costs(np.empty((2, sites)), np.empty((2, sites)), np.empty(sites))
    unit = _appraise(
        parameters,
        statistics.mean,
        footprints,
        hours,
        ascent[HOURLY],
        solution.shadow_prices,
        costs,
    )
    time_and_size = (
        2 * (1 - len(seen) / steps) - 1,
        np.log(hours) / 1.5 - 3,
        np.log((steps - len(seen) + 1) * fleet.step_hours) / 1.5 - 3,
        8 / sites - 1,
        2 * (1 - np.count_nonzero(parameters.allowed) / parameters.allowed.size),
    )
    out = np.empty((sites, GUIDED_FEATURES), np.float32)
    _write(statistics, solution, costs, unit, time_and_size, out)
    return out.clip(-3, 3, out=out)


@hot_kernel
def _appraise(
    parameters: Parameters,
    mean: Array,
    footprints: Array,
    hours: float,
    expected: Array,
    shadow_prices: Array,
    out: _Costs,
) -> float:
    """Fill `out`, given the `mean` signals, the `footprints` so far and `expected` hourly ones.

    Returns the unit of prices: what a MWh costs at the mean site, its share of equity included.
    """
    sites, total = len(out.prices), 0.0
    for site in range(sites):
        out.prices[site] = mean[site]
        total += abs(mean[site])
    for kind in range(2):
        worst = worst_impact(parameters.curves[kind], footprints[kind], hours)
        for site in range(sites):
            curve, intensity = parameters.curves[kind, site], mean[(CARBON + kind) * sites + site]
            slope = impact_slope(curve, expected[kind, site])
            out.burdens[kind, site] = parameters.mu[kind] * slope * intensity / sites
            out.prices[site] += shadow_prices[kind, site] * intensity
            harm = impact(curve, footprints[kind, site] / hours)
            out.standings[kind, site] = harm / (worst + _TINY)
    return (total + sum_of(out.burdens)) / sites + _TINY


@hot_kernel
def _write(
    statistics: _Statistics,
    solution: Solution,
    costs: _Costs,
    unit: float,
    time_and_size: tuple[float, ...],
    out: Observation,
) -> None:
    mean, sites = statistics.mean, len(out)
    capacity = mean[CAPACITY * sites : DEMAND * sites]
    total, demand = sum_of(capacity) + _TINY, sum_of(mean[DEMAND * sites :])
    left, since_start, until_end, fleet_size, closed_routes = time_and_size
    usage = 8 * (demand / total - 0.65)
    usage_rise = 15 * (sum_of(statistics.day[DEMAND * sites :]) - demand) / total
    usage_drift = 10 * sum_of(statistics.drift[DEMAND * sites :]) / total - 1
    mean_price = sum_of(costs.prices) / sites
    for site in range(sites):
        row, at, own = out[site], 0, capacity[site] + _TINY
        for kind in range(2):
            share, excess = solution.shares[kind, site] * sites, solution.excess[kind, site]
            at = put(row, at, (np.log1p(share) * 1.5 - 0.7, np.log(share + 1e-4) / 3 + 0.5))
            at = put(row, at, (3 * excess + 0.5, np.tanh(10 * excess)))
            standing, burden = costs.standings[kind, site], costs.burdens[kind, site] / unit
            at = put(row, at, (3 * standing - 2, 4 * burden - 1))
        loads = 3 * solution.load[site] / own - 2, 2 * sum_of(solution.served[site]) / own - 1
        at = put(row, at, loads)
        prices = 3 * mean[site] / unit - 1, 3 * (costs.prices[site] - mean_price) / unit
        at = put(row, at, (2 * np.log(own * sites / total), *prices))
        for column in range(site, CAPACITY * sites, sites):
            size = abs(mean[column]) + statistics.swing[column] + _TINY
            anomalies = (
                4 * (statistics.now[column] - mean[column]) / size,
                8 * (statistics.day[column] - mean[column]) / size,
                12 * (statistics.days[column] - mean[column]) / size,
            )
            at = put(row, at, anomalies)
            swing, drift = statistics.swing[column] / size, statistics.drift[column] / size
            at = put(row, at, (8 * swing - 1, 8 * drift - 1))
        at = put(row, at, (left, since_start, until_end))
        at = put(row, at, (usage, usage_rise, usage_drift))
        put(row, at, (fleet_size, closed_routes))


@hot_kernel
def _measure(seen: Array, stride: int, out: _Statistics) -> None:
    count = min((len(seen) - 1) // stride + 1, 336)
    for lag in range(count):
        row = seen[len(seen) - 1 - lag * stride]
        for column in range(len(row)):
            out.mean[column] += row[column]
        if lag + 1 in (min(count, 24), min(count, 72)):
            for column in range(len(row)):
                out.days[column] = out.mean[column] / (lag + 1)
                if lag < 24:
                    out.day[column] = out.days[column]
    for column in range(seen.shape[1]):
        out.mean[column] /= count
    for lag in range(count):
        row = seen[len(seen) - 1 - lag * stride]
        before = seen[len(seen) - 1 - (lag + 24 if lag + 24 < count else lag) * stride]
        for column in range(len(row)):
            out.swing[column] += abs(row[column] - out.mean[column])
            out.drift[column] += abs(row[column] - before[column])
    for column in range(seen.shape[1]):
        out.swing[column] /= count
        out.drift[column] /= max(count - 24, 1)
