"""The offline problem where a switching cost couples the steps: a linear program over loads.

It has no variable for a route. Loads can be routed exactly if no set of sites carries more than the
demand that can reach it (Hall's condition), and those rows are added as a plan breaks them.

A pivot that moves the shadow prices touches every step, while at fixed prices it touches only a
few. So a long episode is solved at fixed prices, and the decomposition finds the right ones.
"""

import numpy as np
from scipy import sparse

from glb_gym.arrays import Array, Mask
from glb_gym.errors import SolverError
from glb_gym.model import Fleet, Signals
from glb_gym.model.flow import bottleneck, shortfalls
from glb_gym.model.parameters import server_power
from glb_gym.solvers.accounts import FootprintAccounts
from glb_gym.solvers.decomposition import Relaxation, Response, mix_responses
from glb_gym.solvers.program import EquityProgram, ProgramSolution, usable_capacity

_MOST_ROUNDS = 1000
_LONG = 400  # Steps, below which one program with free prices is quicker.
_FIRST_RADIUS, _MIXING_ROUNDS = 0.02, 20
_DEVEX = 1  # On long episodes, this pricing rule saves a third of the time.
_SLACK = 1e-9  # The excess that HiGHS's tolerance allows, in the program's unit of MW.


class _LoadProgram:
    """Its columns are what each model serves at each site in each step, and the loads' rises."""

    def __init__(self, fleet: Fleet, signals: Signals) -> None:
        parameters, rates = fleet.parameters, fleet.rates
        self.program = program = EquityProgram(fleet, signals)
        program.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self._reach, self._shape = parameters.reach, (len(signals), *parameters.energy.shape)
        steps, sites, models = self._shape
        groups = np.eye(parameters.reach.shape[1])[parameters.group]
        self._demand = signals.demand @ groups / program.mw
        capacity = usable_capacity(parameters, signals) / program.mw
        self._stated: dict[bytes, Mask] = {}

        idle = server_power(parameters, signals.capacity, np.zeros(parameters.energy.shape))
        counted = FootprintAccounts(fleet, signals)
        program.set_account(counted.footprints(idle) * fleet.step_hours, steps)
        mwh = program.mw * fleet.step_hours
        relief = rates.unserved if fleet.may_shed else 0.0
        costs = rates.of_energy(signals)[..., None] * parameters.energy + rates.served - relief
        energy = parameters.energy[counted.sites]
        added = counted.intensities.swapaxes(0, 1)[..., None] * energy * mwh
        numbers = np.arange(program.accounts).reshape(2, 1, -1, 1)
        accounts = np.broadcast_to(numbers, added.shape).ravel()
        cells = np.arange(costs.size).reshape(costs.shape)[:, counted.sites]
        self._served = program.add_columns(
            costs.ravel() * mwh / program.dollars,
            columns=np.tile(cells.ravel(), 2),
            rows=accounts,
            values=added.ravel() / program.footprint[accounts],
        )
        most = (capacity[..., None] / parameters.resource).ravel()
        program.highs.changeColsBounds(len(most), self._served, 0 * most, most)
        rise_costs = np.tile(rates.rise, steps - 1) * program.mw / program.dollars
        # With every row and column bounded on both sides, even where no plan comes near, a basis
        # stays dual feasible at new prices. HiGHS is many times slower from one that is not.
        far = 2 * self._demand.sum(axis=1).max() + 1
        columns, nothing = program.add_columns(rise_costs, [], [], []), 0 * rise_costs
        program.highs.changeColsBounds(len(columns), columns, nothing, nothing + far)

        self._loads = sparse.kron(sparse.eye(steps * sites), np.ones((1, models)), "csr")
        total = self._demand.sum(axis=1)
        lower = -1.0 if fleet.may_shed else total
        self._add(self._loads_of(np.ones(sites, bool), np.arange(steps)), lower, total)
        if models > 1:
            used = sparse.kron(sparse.eye(steps * sites), parameters.resource[None])
            self._add(used, -1.0, capacity.ravel())
        rises = sparse.hstack(
            [self._loads[sites:] - self._loads[:-sites], -sparse.eye(len(rise_costs))]
        )
        self._rise_rows = self._add(rises, -far, 0.0)

    def solve(self, tolerance: float = 1e-10) -> ProgramSolution:
        """Return the best plan. Curved costs are met to a relative `tolerance`."""
        program = self.program
        for _ in range(_MOST_ROUNDS):
            values, shadow_prices = program.solve(tolerance)
            served = np.maximum(values[self._served], 0.0).reshape(self._shape) * program.mw
            if not self._add_broken_rows(served):
                duals = -program.row_duals()[self._rise_rows] * program.dollars / program.mw
                return ProgramSolution(served, shadow_prices, duals.reshape(-1, self._shape[1]))
        raise SolverError("The plan still breaks a route's limit.")

    def _add_broken_rows(self, served: Array) -> bool:
        """Add Hall's condition for the sets of sites that carry too much; say if there were any."""
        loads = served.sum(axis=2) / self.program.mw
        # With the roles swapped, each site's load waits for the demand that can reach it.
        reach, places = np.ascontiguousarray(self._reach.T), np.arange(loads.shape[1])
        unplaced = shortfalls(reach, places, loads, self._demand)[0].sum(axis=1)
        broken, added = unplaced > _SLACK, False
        for step in np.flatnonzero(broken):
            if broken[step]:
                rows = slice(step, step + 1)
                sites, _ = bottleneck(shortfalls(reach, places, loads[rows], self._demand[rows])[1])
                steps = self._add_condition(sites, loads)
                broken[steps], added = False, added or len(steps) > 0
        return added

    def _add_condition(self, sites: Mask, loads: Array) -> np.ndarray:
        reachable = self._demand @ (sites @ self._reach)
        stated = self._stated.setdefault(sites.tobytes(), np.zeros(len(loads), bool))
        steps = np.flatnonzero((loads @ sites > reachable) & ~stated)
        stated[steps] = True
        self._add(self._loads_of(sites, steps), -1.0, reachable[steps])
        return steps

    def _loads_of(self, sites: Mask, steps: np.ndarray) -> sparse.csr_array:
        chosen = sparse.eye(self._shape[0], format="csr")[steps]
        return sparse.kron(chosen, sparse.csr_array(sites[None] * 1.0), "csr") @ self._loads

    def _add(self, rows: sparse.sparray, lower: Array | float, upper: Array | float) -> np.ndarray:
        return self.program.add_constraints(rows.tocsr(), int(self._served[0]), lower, upper)


def solve_with_switching(fleet: Fleet, signals: Signals) -> ProgramSolution:
    """Return the best plan, with the dual prices that certify it."""
    loads = _LoadProgram(fleet, signals)
    if len(signals) < _LONG:
        return loads.solve()
    relaxation = Relaxation(fleet, signals)
    loads.program.open_market(relaxation.ceilings * relaxation.hours)

    def respond(shadow_prices: Array) -> Response:
        loads.program.trust(shadow_prices, radius=0.0)
        served, _, rise_prices = loads.solve(tolerance=1.0)  # The terminal cost has no say here.
        footprints = relaxation.totals(served).footprints
        bound = relaxation.at(shadow_prices, rise_prices).bound
        return Response(shadow_prices, rise_prices, served, footprints, bound)

    first = respond(relaxation.ascend().shadow_prices)
    plan, is_best = mix_responses(relaxation, respond, first, _FIRST_RADIUS, _MIXING_ROUNDS)
    if is_best:
        return plan
    loads.program.close_market()  # Stretches are too long to mix well where loads seldom move.
    return loads.solve()
