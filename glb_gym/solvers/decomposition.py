"""The offline problem by column generation, in time that grows linearly with the steps.

Only the 2N footprint accounts couple the steps. At given shadow prices, each step is routed
exactly by the kernel, which also gives a lower bound. Mirror ascent brings the prices close. A
small linear program then mixes the few routings that are nearly tied, and proposes better prices
from within a trust region around the best so far, until its plan meets the bound.
"""

from typing import NamedTuple

import numpy as np

from glb_gym.errors import SolverError
from glb_gym.kernels import Array, hot_kernel
from glb_gym.model import Fleet, Signals, terminal
from glb_gym.model.objective import Totals, tally
from glb_gym.model.parameters import server_power
from glb_gym.model.terminal.term import HOURLY, STEP_SIZES, Pace
from glb_gym.routing.cheapest import new_router, route_each_step
from glb_gym.solvers.program import EquityProgram, Plan

_AIM, _ACCEPTABLE = 1e-9, 1e-6  # The plan's distance from the bound, relative to the objective.
_ASCENT_ROUNDS, _MOST_ROUNDS = 150, 500
_SAMPLED_ROUNDS, _SAMPLE_STEPS = 90, 400  # A long problem's first rounds see only a sample.
_FIRST_RADIUS = 0.003  # The trust region's, relative to the mean site's shadow price.
_PACE = Pace(
    temperature=0.0,
    left=1.0,
    smoothing=1.0,
    faster=1.15,
    slower=0.6,
    least_step=0.0,
    most_step=50.0,
    most_gradient=0.5,
    span=15.0,
)

_set_prices, _ascend = hot_kernel(terminal.set_ascent_prices), hot_kernel(terminal.ascend)


class Response(NamedTuple):
    """The cheapest plan at some shadow prices."""

    shadow_prices: Array
    served: Array
    footprints: Array
    bound: float


class Relaxation:
    """The problem with its footprint accounts, and any rises in load, priced and not enforced."""

    def __init__(self, fleet: Fleet, signals: Signals) -> None:
        self.fleet, self.parameters, self.signals = fleet, fleet.parameters, signals
        self.hours, self._router = len(signals) * fleet.step_hours, new_router(fleet)
        peak = np.einsum("tki,ti->ki", signals.intensities, signals.capacity * fleet.peak_power)
        self.ceilings = np.ascontiguousarray(peak / len(signals))

    def at(self, shadow_prices: Array, rise_prices: Array | None = None) -> Response:
        """Route every step at these prices of footprints, and of rises in load ((T−1)×N, $/MW)."""
        parameters, table = self.parameters._replace(switching_cost=np.empty(0)), self.signals.table
        load_prices = np.zeros((len(table), len(self._router.tariff.load_prices)))
        if rise_prices is not None:  # A MW now is a rise on the last step, and spares the next one.
            rises = np.pad(rise_prices.clip(0, self.fleet.rates.rise), ((1, 1), (0, 0)))
            load_prices += (rises[:-1] - rises[1:]) / parameters.step_hours
        served, unserved = np.empty((len(table), *parameters.energy.shape)), np.empty(len(table))
        prices = shadow_prices, load_prices
        route_each_step(self._router, parameters, table, *prices, served, unserved)
        costs, footprints, _ = tally(parameters, table, served, unserved)
        totals = self.hours * terminal.best_footprints(parameters, shadow_prices, self.ceilings)
        priced = float((shadow_prices * (footprints - totals)).sum())
        if rise_prices is not None:
            priced += np.einsum("ti,til->", load_prices, served) * parameters.step_hours
        bound = costs.sum() + terminal.exact_cost(parameters, totals, self.hours) + priced
        return Response(shadow_prices, served, footprints, float(bound))

    def ascend(self) -> Response:
        """Return a response near the best, by entropic mirror ascent."""
        parameters, best, problem = self.parameters, None, self._sample()
        ascent = terminal.new_ascent(parameters, step_size=1.0)
        ascent[HOURLY, :2] = self.ceilings / 2
        scratch = np.empty((2, *ascent.shape[1:]))
        for done in range(_ASCENT_ROUNDS):
            if done == _SAMPLED_ROUNDS and problem is not self:
                best, problem = None, self
                ascent[STEP_SIZES] = np.maximum(ascent[STEP_SIZES], 0.3)
            shadow_prices = np.empty(self.ceilings.shape)
            _set_prices(parameters, ascent, scratch[0], shadow_prices)
            response = problem.at(shadow_prices)
            best = response if best is None or response.bound > best.bound else best
            pace = _PACE._replace(smoothing=1 / (1 + done / 3))
            _ascend(parameters, response.footprints / problem.hours, pace, ascent, scratch)
        assert best is not None
        return best

    def _sample(self) -> "Relaxation":
        """Return every k-th step, with k chosen to meet every time of day."""
        strides = (k for k in (1, 7, 11, 17, 29, 59) if k * _SAMPLE_STEPS <= len(self.signals))
        stride = max(strides, default=1)
        if stride == 1:
            return self
        rows = self.signals.table[::stride].copy()
        return Relaxation(self.fleet, Signals(rows, self.signals.sites))


class _Master:
    """The best mixture of the routings found so far. A column is one step's change from `base`."""

    def __init__(self, fleet: Fleet, signals: Signals, base: Response, most: Array) -> None:
        self._parameters, self._signals, self._base = fleet.parameters, signals, base
        self._rates, self._prices = fleet.rates, fleet.rates.of_energy(signals)
        self._program = program = EquityProgram(fleet, signals)
        program.set_account(base.footprints, len(signals))
        # Buying and selling footprints at the trust region's edges keeps the duals inside it.
        accounts = np.tile(np.arange(program.accounts), 2)
        signs = np.repeat([-1.0, 1.0], program.accounts)
        self._slacks = program.add_columns(0 * signs, np.arange(len(signs)), accounts, signs)
        # Selling without end would pay wherever the trust region lies above the cost's slope.
        limits = 2 * most.ravel() / program.footprint + 1
        program.highs.changeColsBounds(len(limits), accounts[: len(limits)], 0 * limits, limits)
        self._step_rows = np.full(len(signals), -1)
        self._changes: list[tuple[np.ndarray, np.ndarray, Array]] = []
        self.served = base.served
        self.dollars = program.dollars

    def solve(self, centre: Array, radius: Array) -> tuple[Array, bool]:
        """Mix the routings; return the new shadow prices, and whether they hit the trust region."""
        program = self._program
        edges = np.concatenate([centre + radius, -np.maximum(centre - radius, 0)]).ravel()
        costs = edges * np.tile(program.footprint, 2) / program.dollars
        program.highs.changeColsCost(len(costs), self._slacks, costs)
        values, shadow_prices = program.solve(_AIM / 10)
        served = self._base.served.copy()
        for columns, cells, amounts in self._changes:
            np.add.at(served.reshape(-1), cells, values[columns] * amounts)
        self.served = np.maximum(served, 0.0)
        return shadow_prices, bool((values[self._slacks] * (edges != 0) > 1e-9).any())

    def extend(self, response: Response) -> int:
        """Add the steps at which a response beats the mixture, and return how many there were."""
        program, signals = self._program, self._signals
        costs, energy = self._effects(response.served - self.served, slice(None))
        priced = np.einsum("tki,ki,ti->t", signals.intensities, response.shadow_prices, energy)
        steps = np.flatnonzero(costs + priced < -1e-8 * program.dollars)
        fresh = steps[self._step_rows[steps] < 0]
        self._step_rows[fresh] = program.add_rows(np.full(len(fresh), -np.inf), np.ones(len(fresh)))

        change = response.served[steps] - self._base.served[steps]
        change[np.abs(change) < 1e-13 * program.mw] = 0.0
        costs, energy = self._effects(change, steps)
        added = (signals.intensities[steps] * energy[:, None]).reshape(len(steps), program.accounts)
        column, account = np.nonzero(added)
        columns = program.add_columns(
            costs / program.dollars,
            np.concatenate([column, np.arange(len(steps))]),
            np.concatenate([account, self._step_rows[steps]]),
            np.concatenate(
                [added[column, account] / program.footprint[account], np.ones(len(steps))]
            ),
        )
        column, site, model = np.nonzero(change)
        cells = np.ravel_multi_index((steps[column], site, model), self.served.shape)
        self._changes.append((columns[column], cells, change[column, site, model]))
        return len(steps)

    def _effects(self, change: Array, steps: np.ndarray | slice) -> tuple[Array, Array]:
        """Return what a change of loads adds to each step's cost and to each site's energy."""
        parameters = self._parameters
        energy = server_power(parameters, 0.0, change) * parameters.step_hours
        relief = self._rates.unserved if self._rates.unserved < np.inf else 0.0
        penalties = (
            np.einsum("til,l->t", change, self._rates.served - relief) * parameters.step_hours
        )
        return np.einsum("ti,ti->t", energy, self._prices[steps]) + penalties, energy


def solve_decomposed(fleet: Fleet, signals: Signals) -> Plan:
    """Return the best plan of a fleet with no switching cost."""
    relaxation = Relaxation(fleet, signals)
    best = relaxation.ascend()
    master = _Master(fleet, signals, best, relaxation.ceilings * relaxation.hours)
    radius = _FIRST_RADIUS * terminal.even_prices(fleet.parameters, relaxation.ceilings)
    for _ in range(_MOST_ROUNDS):
        shadow_prices, held_back = master.solve(best.shadow_prices, radius)
        response = relaxation.at(shadow_prices)
        best = max(best, response, key=lambda candidate: candidate.bound)
        distance = distance_to(best.bound, fleet, signals, master.served, master.dollars)
        if distance <= _AIM:
            break
        added = master.extend(response)
        if not added and not held_back:
            break
        if held_back and (not added or best is response):
            radius *= 1.5 if added else 4
    require_certified(distance)
    return Plan(master.served, best.shadow_prices, lower_bound=best.bound)


def totals_of(fleet: Fleet, signals: Signals, served: Array) -> Totals:
    """Add up a plan (T×N×L) that sheds whatever it does not serve."""
    unserved = np.maximum(signals.demand.sum(axis=1) - served.sum(axis=(1, 2)), 0.0)
    return tally(fleet.parameters, signals.table, served, unserved)


def distance_to(bound: float, fleet: Fleet, signals: Signals, served: Array, unit: float) -> float:
    """Return a plan's relative distance from a bound. `unit` is a typical site's $ in a step."""
    cost = totals_of(fleet, signals, served).objective
    return (cost - bound) / max(abs(cost), 1e-3 * unit * len(signals))


def require_certified(distance: float) -> None:
    """Refuse a plan that its lower bound does not prove to be the best."""
    if distance > _ACCEPTABLE:
        raise SolverError(
            f"The offline plan stalled {distance:.1e} above its lower bound. Check the scenario "
            "for values of wildly different size, or use solver='cvxpy'."
        )
