"""MPC's problem as one warm-started linear program, whose steps are slots in a ring."""

from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array, Indices
from glb_gym.model import Fleet, Signals
from glb_gym.model.parameters import server_power
from glb_gym.solvers.program import EquityProgram, usable_capacity

_MOST_GROWTH = 30


class _Move(NamedTuple):
    """What changes from one solve to the next: some slots' rows, the accounts and the present."""

    slots: Indices
    rows: Array
    incurred: Array
    steps: int
    present: int
    previous: Array | None


class WindowProgram:
    """The best plan for a window that slides along an episode.

    A slot has a column for each model at each site. Where gateways fall into several groups, it has
    one for each route too, which no signal touches. When the window moves on, the slot that falls
    out takes the new step and the rest of the basis stays, so HiGHS needs few pivots.

    With a switching cost, each slot also has each site's load before it, and its rise. A link holds
    that load to the slot before, except in the present slot, where it is the real one.
    """

    def __init__(self, fleet: Fleet, first: Signals) -> None:
        self._parameters = parameters = fleet.parameters
        self._rates = rates = fleet.rates
        self._program = program = EquityProgram(fleet, first)
        self._origin, self._slots = (fleet, first), np.zeros_like(first.table)
        self._moves: list[_Move] = []
        self._most_demand = _MOST_GROWTH * first.demand.max()
        (sites, groups), models = parameters.reach.shape, len(parameters.resource)
        self._site, self._model = np.nonzero(np.outer(parameters.reach.any(axis=1), [1] * models))
        self._energy = (
            parameters.energy[self._site, self._model] * program.mw * parameters.step_hours
        )
        self._penalty = rates.served[self._model] * program.mw * parameters.step_hours
        self._members = np.eye(groups)[parameters.group]
        self._accounts = np.concatenate([self._site, sites + self._site])
        self._shared = models > 1  # Otherwise a column's bound is its site's capacity.

        places, ones = np.arange(len(self._site)), np.ones(len(self._site))
        self._columns, self._rows = [], []
        for _ in self._slots:
            zeros = np.zeros(groups + sites * self._shared)
            rows = program.add_rows(zeros, zeros)
            supplies = self._add_routes(rows) if groups > 1 else rows[[0] * sites]
            entries = [(places, supplies[self._site], ones)]
            if self._shared:
                entries.append(
                    (places, rows[groups + self._site], parameters.resource[self._model])
                )
            # `_fill` overwrites the entries in the accounts. Inserting one would move all the rest.
            entries.append((np.tile(places, 2), self._accounts, np.tile(ones, 2)))
            self._rows.append(rows)
            self._columns.append(program.add_columns(0 * ones, *np.hstack(entries)))
            if fleet.may_shed:
                price = rates.unserved * program.mw * parameters.step_hours / program.dollars
                shed = np.ones(groups)
                program.add_columns(price * shed, np.arange(groups), rows[:groups], shed)
        if fleet.switching_cost is not None:
            self._add_rises()

    def _add_routes(self, demands: Indices) -> Indices:
        """Add a slot's routes from the groups' rows, and return the rows that they supply (N)."""
        reach = self._parameters.reach
        supplies = self._program.add_rows(np.zeros(len(reach)), np.zeros(len(reach)))
        site, group = np.nonzero(reach)
        places, ones = np.arange(len(site)), np.ones(len(site))
        entries = np.hstack([(places, demands[group], ones), (places, supplies[site], -ones)])
        self._program.add_columns(0 * ones, *entries)
        return supplies

    def _add_rises(self) -> None:
        from scipy import sparse

        program, slots, sites = self._program, len(self._slots), len(self._rates.rise)
        cells = (np.arange(slots)[:, None] * sites + self._site).ravel()
        entries = np.ones(len(cells)), (cells, np.concatenate(self._columns))
        loads = sparse.csr_array(entries, (slots * sites, program.highs.getNumCol()))
        costs = np.tile(self._rates.rise, slots) * program.mw / program.dollars
        self._before = program.add_columns(0 * costs, [], [], [])
        program.add_columns(costs, [], [], [])
        identity, earlier = sparse.eye(len(costs)), loads[np.roll(np.arange(len(costs)), sites)]
        program.add_constraints(
            sparse.hstack([loads, -identity, -identity], "csr"), 0, -np.inf, 0.0
        )
        self._links = program.add_constraints(
            sparse.hstack([-earlier, identity], "csr"), 0, 0.0, 0.0
        )

    def _set_present(self, slot: int, previous: Array | None) -> None:
        """Cut the ring before a slot. With no `previous` load, its rises are free."""
        highs, shape = self._program.highs, (len(self._slots), len(self._rates.rise))
        slack, lower, upper = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf)
        slack[slot] = np.inf
        if previous is not None:
            lower[slot] = upper[slot] = previous / self._program.mw
        highs.changeRowsBounds(slack.size, self._links, -slack.ravel(), slack.ravel())
        highs.changeColsBounds(slack.size, self._before, lower.ravel(), upper.ravel())

    def suits(self, fleet: Fleet, ahead: Signals) -> bool:
        """Say whether the budgets are the same, and the units still fit the demand."""
        same_budgets = np.array_equal(fleet.parameters.budgets, self._parameters.budgets)
        return same_budgets and bool(ahead.demand.max() <= self._most_demand)

    def solve(
        self, index: int, ahead: Signals, incurred: Array, previous: Array | None
    ) -> tuple[Array, Array]:
        """Return the MW to serve (N×L) at step `index`, and the shadow prices (2×N)."""
        parameters, program = self._parameters, self._program
        slots = np.zeros_like(self._slots)  # Steps after the episode's end have no demand.
        slots[(index + np.arange(len(ahead))) % len(slots)] = ahead.table
        changed = np.flatnonzero((slots != self._slots).any(axis=1))
        if parameters.idle.any():
            idle = server_power(parameters, ahead.capacity, np.zeros(parameters.energy.shape))
            energy = idle[:, None] * parameters.step_hours
            incurred = incurred + (ahead.intensities * energy).sum(axis=0)
        move = _Move(
            changed,
            slots[changed],
            incurred.copy(),
            steps=index + len(ahead),
            present=index % len(slots),
            previous=previous,
        )
        values, shadow_prices = self._solve(move)
        served = np.zeros(parameters.energy.shape)
        np.add.at(served, (self._site, self._model), values[self._columns[move.present]])
        return served * program.mw, shadow_prices

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy repeats every move, since how HiGHS breaks ties depends on all of them."""
        return WindowProgram, self._origin, self._moves

    def __setstate__(self, moves: list[_Move]) -> None:
        for move in moves:
            self._solve(move)

    def _solve(self, move: _Move) -> tuple[Array, Array]:
        self._moves.append(move)
        self._slots[move.slots] = move.rows
        for slot in move.slots.tolist():
            self._fill(slot, Signals(self._slots[slot], len(self._parameters.idle)))
        if len(self._rates.rise):
            self._set_present(move.present, move.previous)
        self._program.set_account(move.incurred, move.steps)
        return self._program.solve(tolerance=1e-8)

    def _fill(self, slot: int, signals: Signals) -> None:
        program, highs = self._program, self._program.highs
        columns, rows = self._columns[slot], self._rows[slot]
        prices = self._rates.of_energy(signals)[self._site]
        costs = (prices * self._energy + self._penalty) / program.dollars
        highs.changeColsCost(len(columns), columns, costs)
        added = (signals.intensities[:, self._site] * self._energy).ravel()
        added /= program.footprint[self._accounts]
        entries = self._accounts.tolist(), 2 * columns.tolist(), added.tolist()
        for entry in zip(*entries, strict=True):
            highs.changeCoeff(*entry)
        capacity = usable_capacity(self._parameters, signals) / program.mw
        demand = signals.demand @ self._members / program.mw
        limits = capacity[self._site] / self._parameters.resource[self._model]
        highs.changeColsBounds(len(columns), columns, 0 * limits, limits)
        lower = np.concatenate([demand, 0 * capacity]) if self._shared else demand
        upper = np.concatenate([demand, capacity]) if self._shared else demand
        highs.changeRowsBounds(len(rows), rows, lower, upper)
