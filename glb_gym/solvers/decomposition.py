"""The offline problem by column generation, in time that grows linearly with the steps.

Only the 2N footprint accounts couple the steps. At given shadow prices, each step is routed
exactly by the kernel, which also gives a lower bound. Mirror ascent brings the prices close. A
small linear program then mixes the few routings that are nearly tied, and proposes better prices
from within a trust region around the best so far, until its plan meets the bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.kernels import hot_kernel
from glb_gym.model import Fleet, Signals, terminal
from glb_gym.model.objective import Tally, tally
from glb_gym.model.parameters import server_power
from glb_gym.model.terminal.term import HOURLY, STEP_SIZES, Pace
from glb_gym.routing.cheapest import NetworkRouter, new_router, route_each_step
from glb_gym.solvers.accounts import FootprintAccounts
from glb_gym.solvers.program import EquityProgram, ProgramSolution, usable_capacity

_AIM = 1e-9  # The plan's distance from the bound, relative to the objective.
_ASCENT_ROUNDS, _MOST_ROUNDS = 150, 500
_SAMPLED_ROUNDS, _SAMPLE_STEPS = 90, 400  # A long problem's first rounds see only a sample.
_NETWORK_ROUNDS = 15  # After any sample, where routing costs more than mixing.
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
    rise_prices: Array | None
    served: Array
    footprints: Array
    bound: float


class Relaxation:
    """The problem with its footprint accounts, and any rises in load, priced and not enforced."""

    def __init__(self, fleet: Fleet, signals: Signals) -> None:
        self.fleet, self.parameters, self.signals = fleet, fleet.parameters, signals
        self.hours, self._router = len(signals) * fleet.step_hours, new_router(fleet)
        usable = usable_capacity(fleet.parameters, signals)
        power = usable * fleet.peak_power + (signals.capacity - usable) * fleet.parameters.idle
        self.accounts = FootprintAccounts(fleet, signals)
        self.ceilings = self.accounts.footprints(power) / len(signals)

    def at(self, shadow_prices: Array, rise_prices: Array | None = None) -> Response:
        """Route every step at these prices of footprints, and of rises in load ((T−1)×N, $/MW)."""
        parameters, table = self.parameters._replace(switching_cost=np.empty(0)), self.signals.table
        load_prices = np.zeros((len(table), len(self._router.tariff.load_prices)))
        if rise_prices is not None:  # A MW now is a rise on the last step, and spares the next one.
            rises = np.pad(rise_prices.clip(0, self.fleet.rates.rise), ((1, 1), (0, 0)))
            load_prices += (rises[:-1] - rises[1:]) / parameters.step_hours
        served, unserved = np.empty((len(table), *parameters.energy.shape)), np.empty(len(table))
        routed, sites = table, self.signals.sites
        if self.accounts.has_twins:  # The price of on-site water is routed as part of the bill.
            routed = table.copy()
            routed[:, :sites] += shadow_prices[1, sites:] * self.accounts.intensities[:, 1, sites:]
        prices = np.ascontiguousarray(shadow_prices[:, :sites]), load_prices
        route_each_step(self._router, parameters, routed, *prices, served, unserved)
        costs, footprints, _ = tally(parameters, table, served, unserved)
        if self.accounts.has_twins:
            footprints = self.footprints(served)
        terms = self.accounts.parameters
        totals = self.hours * terminal.best_footprints(terms, shadow_prices, self.ceilings)
        priced = float((shadow_prices * (footprints - totals)).sum())
        if rise_prices is not None:
            priced += np.einsum("ti,til->", load_prices, served) * parameters.step_hours
        bound = costs.sum() + terminal.exact_cost(terms, totals, self.hours) + priced
        return Response(shadow_prices, rise_prices, served, footprints, float(bound))

    def footprints(self, served: Array) -> Array:
        """Return the accounts (2×M) of a plan (T×N×L)."""
        power = server_power(self.parameters, self.signals.capacity, served)
        return self.accounts.footprints(power * self.fleet.step_hours)

    def totals(self, served: Array) -> Tally:
        """Add up a plan (T×N×L) that sheds whatever it does not serve."""
        unserved = np.maximum(self.signals.demand.sum(axis=1) - served.sum(axis=(1, 2)), 0.0)
        totals = tally(self.parameters, self.signals.table, served, unserved)
        if not self.accounts.has_twins:
            return totals
        footprints = self.footprints(served)
        final = terminal.exact_cost(self.accounts.parameters, footprints, self.hours)
        return Tally(totals.costs, footprints, totals.costs.sum() + final)

    def distance(self, dual: Response, served: Array) -> float:
        """Return a plan's distance from a bound, relative to its cost.

        A cost near 0 counts as a thousandth of what a typical site pays, at 1 $/MWh or more.
        """
        fleet, signals, totals = self.fleet, self.signals, self.totals(served)
        price = max(np.abs(fleet.rates.of_energy(signals)).mean(), 1.0)
        paid = price * signals.demand.sum() * fleet.step_hours
        paid += np.sum(dual.shadow_prices * totals.footprints)
        scale = max(abs(totals.objective), 1e-3 * paid / len(fleet.sites)) or 1.0
        return float(abs(totals.objective - dual.bound) / scale)

    def ascend(self) -> Response:
        """Return a response near the best, by entropic mirror ascent."""
        parameters, best, problem = self.accounts.parameters, None, self._sample()
        ascent = terminal.new_ascent(parameters, step_size=1.0)
        ascent[HOURLY, :2] = self.ceilings / 2
        scratch = np.empty((2, *ascent.shape[1:]))
        rounds = _ASCENT_ROUNDS
        if isinstance(self._router, NetworkRouter):
            rounds = _NETWORK_ROUNDS + (0 if problem is self else _SAMPLED_ROUNDS)
        for done in range(rounds):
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
        rows, onsite = self.signals.table[::stride].copy(), self.signals.onsite_water
        onsite = None if onsite is None else onsite[::stride]
        return Relaxation(self.fleet, Signals(rows, self.signals.sites, onsite))


class _Master:
    """The best mixture of the plans found so far.

    A column is a stretch of steps in which a plan differs from `base`, and no step holds more than
    one column in all. With no switching cost, each step is a stretch. With one, a stretch ends in a
    step that has not changed, so that it bears all that it does to the rises in load.
    """

    def __init__(self, relaxation: Relaxation, base: Response) -> None:
        fleet, signals = relaxation.fleet, relaxation.signals
        self._parameters, self._accounts, self._base = fleet.parameters, relaxation.accounts, base
        self._rates, self._prices = fleet.rates, fleet.rates.of_energy(signals)
        self._program = EquityProgram(fleet, signals)
        self._program.set_account(base.footprints, len(signals))
        self._program.open_market(relaxation.ceilings * relaxation.hours)
        self._step_rows = np.full(len(signals), -1)
        self._changes: list[tuple[np.ndarray, np.ndarray, Array]] = []
        self.served = base.served

    def solve(self, centre: Array, radius: Array) -> tuple[Array, bool]:
        """Mix the plans; return the new shadow prices, and whether they hit the trust region."""
        self._program.trust(centre, radius)
        values, shadow_prices = self._program.solve(_AIM / 10)
        served = self._base.served.copy()
        for columns, cells, amounts in self._changes:
            np.add.at(served.reshape(-1), cells, values[columns] * amounts)
        self.served = np.maximum(served, 0.0)
        return shadow_prices, self._program.held_back(values)

    def extend(self, response: Response) -> int:
        """Add the stretches in which a response beats the mixture, and return their number."""
        program, intensities = self._program, self._accounts.intensities
        change = response.served - self._base.served
        change[np.abs(change) < 1e-13 * program.mw] = 0.0
        begins = np.ones(len(change), bool)
        if len(self._rates.rise):
            begins[1:] = ~change[:-1].any(axis=(1, 2))
        stretch = begins.cumsum() - 1

        costs, energy = self._effects(response.served)
        energy = energy[:, self._accounts.sites]
        priced = np.einsum("tki,ki,ti->t", intensities, response.shadow_prices, energy)
        # A step's dual is what the mixture already gains there.
        gained = np.append(program.row_duals(), 0.0)[self._step_rows] * program.dollars
        better = np.bincount(stretch, costs + priced - gained) < -1e-8 * program.dollars
        steps = np.flatnonzero(better[stretch])
        fresh = steps[self._step_rows[steps] < 0]
        self._step_rows[fresh] = program.add_rows(np.full(len(fresh), -np.inf), np.ones(len(fresh)))

        firsts, owner = np.flatnonzero(begins[steps]), begins[steps].cumsum() - 1
        added = np.add.reduceat(intensities[steps] * energy[steps, None], firsts)
        added = added.reshape(len(firsts), program.accounts) / program.footprint
        column, account = np.nonzero(np.abs(added) > 1e-13)
        columns = program.add_columns(
            np.add.reduceat(costs[steps], firsts) / program.dollars,
            np.concatenate([column, owner]),
            np.concatenate([account, self._step_rows[steps]]),
            np.concatenate([added[column, account], np.ones(len(steps))]),
        )
        step, site, model = np.nonzero(change[steps])
        cells = np.ravel_multi_index((steps[step], site, model), change.shape)
        self._changes.append((columns[owner[step]], cells, change.ravel()[cells]))
        return len(columns)

    def _effects(self, new: Array) -> tuple[Array, Array]:
        """Return what new loads add to the base's cost in each step, and to its sites' energy."""
        rates, hours, old = self._rates, self._parameters.step_hours, self._base.served
        change = new - old
        energy = server_power(self._parameters, 0.0, change) * hours
        relief = rates.unserved if rates.unserved < np.inf else 0.0
        costs = np.einsum("til,l->t", change, rates.served - relief) * hours
        if len(rates.rise):
            after, before = (np.diff(plan.sum(axis=2), axis=0).clip(0) for plan in (new, old))
            costs[1:] += (after - before) @ rates.rise
        return costs + np.einsum("ti,ti->t", energy, self._prices), energy


def solve_decomposed(fleet: Fleet, signals: Signals) -> ProgramSolution:
    """Return the best plan of a fleet with no switching cost."""
    relaxation = Relaxation(fleet, signals)
    return mix_responses(relaxation, relaxation.at, relaxation.ascend())[0]


def mix_responses(
    relaxation: Relaxation,
    respond: Callable[[Array], Response],
    best: Response,
    first_radius: float = _FIRST_RADIUS,
    most_rounds: int = _MOST_ROUNDS,
) -> tuple[ProgramSolution, bool]:
    """Improve on the `best` response so far. Return a plan, and whether it has met its bound."""
    master, terms = _Master(relaxation, best), relaxation.accounts.parameters
    radius = first_radius * terminal.even_prices(terms, relaxation.ceilings)
    for _ in range(most_rounds):
        shadow_prices, held_back = master.solve(best.shadow_prices, radius)
        response = respond(shadow_prices)
        best = max(best, response, key=lambda candidate: candidate.bound)
        distance = relaxation.distance(best, master.served)
        if distance <= _AIM:
            break
        added = master.extend(response)
        if not added and not held_back:
            break
        if held_back and (not added or best is response):
            radius *= 1.5 if added else 4
    return ProgramSolution(master.served, best.shadow_prices, best.rise_prices), distance <= _AIM
