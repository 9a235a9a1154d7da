"""MPC's problem as one warm-started linear program, whose steps are slots in a ring."""

import numpy as np

from glb_gym.agents.oracles.program import EquityProgram
from glb_gym.kernels import Array
from glb_gym.model import Fleet, Signals

_MOST_GROWTH = 30


class WindowProgram:
    """The best plan for a window that slides along an episode.

    A slot has a column for each model at each site for each group of gateways that may use it.
    When the window moves on, the slot that falls out takes the new step and the rest of the basis
    stays, so HiGHS needs few pivots.
    """

    def __init__(self, fleet: Fleet, first: Signals) -> None:
        self._specs = specs = fleet.specs
        self._program = program = EquityProgram(fleet, first)
        self._slots = np.zeros_like(first.table)
        self._most_demand = _MOST_GROWTH * first.demand.max()
        (sites, groups), models = specs.reach.shape, len(specs.resource)
        options = np.broadcast_to(specs.reach[:, :, None], (sites, groups, models))
        self._site, group, self._model = np.nonzero(options)
        self._energy = specs.energy[self._site, self._model] * program.mw * specs.step_hours
        self._penalty = specs.penalty[self._model] * program.mw * specs.step_hours
        self._members = np.eye(groups)[specs.group]
        self._accounts = np.concatenate([self._site, sites + self._site])
        self._shared = groups * models > 1  # Otherwise a column's bound is its site's capacity.

        count = len(self._site)
        self._columns, self._rows = [], []
        for _ in self._slots:
            zeros = np.zeros(groups + sites * self._shared)
            rows = program.add_rows(zeros, zeros)
            entries = [(np.arange(count), rows[group], np.ones(count))]
            if self._shared:
                use = specs.resource[self._model]
                entries.append((np.arange(count), rows[groups + self._site], use))
            self._rows.append(rows)
            self._columns.append(program.add_columns(np.zeros(count), *np.hstack(entries)))
            if fleet.may_shed:
                price = specs.unserved_price * program.mw * specs.step_hours / program.dollars
                ones = np.ones(groups)
                program.add_columns(price * ones, np.arange(groups), rows[:groups], ones)

    def suits(self, ahead: Signals) -> bool:
        """Say whether the units, which come from the first window, still fit this one's demand."""
        return bool(ahead.demand.max() <= self._most_demand)

    def solve(self, index: int, ahead: Signals, incurred: Array) -> tuple[Array, Array]:
        """Return the MW to serve (N×L) at step `index`, and the shadow prices (2×N)."""
        specs, program = self._specs, self._program
        slots = np.zeros_like(self._slots)  # Steps after the episode's end have no demand.
        slots[(index + np.arange(len(ahead))) % len(slots)] = ahead.table
        for slot in np.flatnonzero((slots != self._slots).any(axis=1)).tolist():
            self._fill(slot, Signals(slots[slot], ahead.sites))
        self._slots = slots
        if specs.idle.any():
            idle = (ahead.capacity * specs.idle)[:, None] * specs.step_hours
            incurred = incurred + (ahead.intensities * idle).sum(axis=0)
        program.set_account(incurred, index + len(ahead))
        values, shadow_prices = program.solve(tolerance=1e-8)
        served = np.zeros(specs.energy.shape)
        np.add.at(served, (self._site, self._model), values[self._columns[index % len(slots)]])
        return served * program.mw, shadow_prices

    def _fill(self, slot: int, signals: Signals) -> None:
        program, highs = self._program, self._program.highs
        columns, rows = self._columns[slot], self._rows[slot]
        costs = (signals.price[self._site] * self._energy + self._penalty) / program.dollars
        highs.changeColsCost(len(columns), columns, costs)
        added = (signals.intensities[:, self._site] * self._energy).ravel()
        added /= program.footprint[self._accounts]
        entries = self._accounts.tolist(), 2 * columns.tolist(), added.tolist()
        for entry in zip(*entries, strict=True):
            highs.changeCoeff(*entry)
        capacity = signals.capacity / program.mw
        demand = signals.demand @ self._members / program.mw
        limits = capacity[self._site] / self._specs.resource[self._model]
        highs.changeColsBounds(len(columns), columns, 0 * limits, limits)
        lower = np.concatenate([demand, 0 * capacity]) if self._shared else demand
        upper = np.concatenate([demand, capacity]) if self._shared else demand
        highs.changeRowsBounds(len(rows), rows, lower, upper)
