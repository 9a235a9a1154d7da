"""The part of the linear program that both fast oracles share: the terminal cost, in HiGHS."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from glb_gym.arrays import Array
from glb_gym.errors import SolverError
from glb_gym.model import Fleet, Signals, terminal
from glb_gym.model.parameters import Parameters
from glb_gym.model.terminal.term import Cut, Term
from glb_gym.solvers.accounts import FootprintAccounts
from glb_gym.solvers.interrupts import run_highs

_LARGE = 10_000  # Rows and columns, below which a solve is over before anyone gives up on it.
_TOLERANCES = 1e-10, 1e-10, 1e-8, 1e-6  # For each try. The first is the least that HiGHS accepts.


class ProgramSolution(NamedTuple):
    """A solution, and its duals.

    Attributes:
        served: T×N×L, MW.
        shadow_prices: 2×N, in $/t and $/m³.
        rise_prices: (T−1)×N, the $/MW on each rise in load. None with no switching cost.
    """

    served: Array
    shadow_prices: Array
    rise_prices: Array | None = None


def usable_capacity(parameters: Parameters, signals: Signals) -> Array:
    """Return the capacities, cut to twice what all demand could fill. Users write 1e12 for any."""
    demand = signals.demand.sum(axis=-1, keepdims=True)
    return np.minimum(signals.capacity, 2 * demand * parameters.resource.max())


class _Variables(NamedTuple):
    """A term's variables: their columns, and the size that counts as one in each."""

    term: Term
    columns: np.ndarray
    units: Array


class EquityProgram:
    """Minimise the terminal cost plus the cost of the columns that a caller adds.

    Rows 0 to 2N−1 are the accounts: what the columns add to a site's footprint, less a variable
    for its total, equals minus what is already incurred. Their duals are the shadow prices. Each
    term's variables lie above its cuts, and those that are added where a solution breaks them.

    Quantities are divided by those of a typical site and step, so that HiGHS's absolute tolerances
    mean the same for any fleet.

    Attributes:
        mw: The MW that count as one.
        dollars: The $ that count as one.
        footprint: 2N, the footprint that counts as one in each account.
    """

    def __init__(self, fleet: Fleet, sample: Signals) -> None:
        parameters = FootprintAccounts(fleet, sample).parameters
        rates, sites = fleet.rates, len(fleet.sites)
        self._parameters, self._step_hours = parameters, parameters.step_hours
        self.accounts = 2 * parameters.curves.shape[1]
        self.mw = float(sample.demand.sum(axis=1).mean() / sites) or 1.0
        power = self.mw * parameters.energy.mean() + (sample.capacity * parameters.idle).mean()
        hourly = (power or self.mw) * _or_one(sample.intensities.mean(axis=(0, 2)))
        typical = np.repeat(hourly[:, None], self.accounts // 2, axis=1)
        charges = {term: term.charges(parameters, typical) for term in terminal.terms(parameters)}
        at_stake = sum(charge.prices @ _or_one(charge.units) for charge in charges.values())
        money = power * np.abs(rates.of_energy(sample)).mean() + self.mw * rates.served.max()
        self.dollars = float(money + at_stake / sites) * parameters.step_hours or 1.0
        self.footprint = typical.ravel() * parameters.step_hours

        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        accounts = self.add_rows(np.zeros(self.accounts), np.zeros(self.accounts))
        self.add_columns(np.zeros(self.accounts), accounts, accounts, -np.ones(self.accounts))

        self._steps = 0
        self._offsets: dict[int, float] = {}  # Each cut's row and its intercept per step.
        self._variables = []
        for term, (prices, units, cuts) in charges.items():
            costs = prices * _or_one(units) * parameters.step_hours / self.dollars
            variables = _Variables(term, self.add_columns(costs, [], [], []), _or_one(units))
            self._variables.append(variables)
            for cut in cuts:
                self._add_cut(variables, cut)

    def add_rows(self, lower: Array, upper: Array) -> np.ndarray:
        """Add empty rows, and return their indices."""
        first, starts = self.highs.getNumRow(), np.zeros(len(lower), np.int32)
        self.highs.addRows(len(lower), lower, upper, 0, starts, starts[:0], np.zeros(0))
        return np.arange(first, first + len(lower), dtype=np.int32)

    def add_constraints(self, matrix: Any, first_column: int, lower: Any, upper: Any) -> np.ndarray:
        """Add a CSR matrix's rows, over the columns from `first_column`; return their indices."""
        first, count = self.highs.getNumRow(), matrix.shape[0]
        bounds = np.zeros(count) + lower, np.zeros(count) + upper
        entries = matrix.indptr[:-1], matrix.indices + first_column, matrix.data
        self.highs.addRows(count, *bounds, matrix.nnz, *entries)
        return np.arange(first, first + count, dtype=np.int32)

    def add_columns(
        self, costs: Array, columns: object, rows: object, values: object
    ) -> np.ndarray:
        """Add non-negative columns from (column, row, value) entries, and return their indices."""
        count, order = len(costs), np.argsort(np.asarray(columns), kind="stable")
        starts = np.searchsorted(np.asarray(columns)[order], np.arange(count)).astype(np.int32)
        entries = np.asarray(rows, np.int32)[order], np.asarray(values, float)[order]
        first, bounds = self.highs.getNumCol(), (np.zeros(count), np.full(count, np.inf))
        self.highs.addCols(count, costs, *bounds, len(order), starts, *entries)
        return np.arange(first, first + count, dtype=np.int32)

    def set_account(self, incurred: Array, steps: int) -> None:
        """Set the footprints (2×N) that no column changes, and the steps that they span."""
        bounds = -incurred.ravel() / self.footprint
        self.highs.changeRowsBounds(self.accounts, np.arange(self.accounts), bounds, bounds)
        if steps != self._steps:
            self._steps = steps
            for row, offset in self._offsets.items():
                self.highs.changeRowBounds(row, offset * steps, np.inf)

    def open_market(self, most: Array) -> None:
        """Let footprints be bought and sold, where no plan's exceed `most` (2×N).

        Trading at the edges of a trust region keeps the shadow prices inside it.
        """
        accounts = np.tile(np.arange(self.accounts), 2)
        signs = np.repeat([-1.0, 1.0], self.accounts)
        self._trades = self.add_columns(0 * signs, np.arange(len(signs)), accounts, signs)
        # Selling without end would pay wherever the trust region lies above the cost's slope.
        limits = 2 * most.ravel() / self.footprint + 1
        self.highs.changeColsBounds(len(limits), accounts[: len(limits)], 0 * limits, limits)

    def trust(self, centre: Array, radius: Array | float) -> None:
        """Keep the shadow prices (2×N) within a radius of a centre."""
        self._edges = np.concatenate([centre + radius, -np.maximum(centre - radius, 0)]).ravel()
        costs = self._edges * np.tile(self.footprint, 2) / self.dollars
        self.highs.changeColsCost(len(costs), self._trades, costs)

    def held_back(self, values: Array) -> bool:
        """Say whether a solution's shadow prices lie on the edge of the trust region."""
        return bool((values[self._trades] * (self._edges != 0) > 1e-9).any())

    def close_market(self) -> None:
        """Set the shadow prices free. The last solution remains a good start."""
        nothing = np.zeros(len(self._trades))
        self.highs.changeColsBounds(len(nothing), self._trades, nothing, nothing)

    def solve(self, tolerance: float) -> tuple[Array, Array]:
        """Return the columns' values and the shadow prices (2×N).

        Curved costs are met to a relative `tolerance`.
        """
        for _ in range(200):
            solution = self._run()
            values = np.array(solution.col_value)
            if not self._add_broken_cuts(values, tolerance):
                break
        duals = -np.array(solution.row_dual[: self.accounts]) * self.dollars / self.footprint
        return values, np.maximum(duals, 0.0).reshape(2, -1)

    def row_duals(self) -> Array:
        """Return every row's dual at the last solution, in the program's own units."""
        return np.array(self.highs.getSolution().row_dual)

    def _run(self) -> highspy.HighsSolution:
        for tolerance in _TOLERANCES:
            self.highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            self.highs.setOptionValue("dual_feasibility_tolerance", tolerance)
            if self.highs.getNumRow() + self.highs.getNumCol() >= _LARGE:
                run_highs(self.highs)
            else:
                self.highs.run()
            status = self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return self.highs.getSolution()
            self.highs.clearSolver()  # A warm start can stall where a cold one does not.
        raise SolverError(f"HiGHS stopped with status {self.highs.modelStatusToString(status)!r}.")

    def _add_broken_cuts(self, values: Array, tolerance: float) -> bool:
        """Cut off costs that the solution underrates; say whether there were any."""
        hours, rows = self._steps * self._step_hours, self.highs.getNumRow()
        hourly = (values[: self.accounts] * self.footprint / hours).reshape(2, -1)
        for variables in self._variables:
            charged = values[variables.columns] * (1 + tolerance) + 2 * _TOLERANCES[0]
            charged *= variables.units / self._steps
            for cut in variables.term.broken_cuts(self._parameters, hourly, charged):
                self._add_cut(variables, cut)
        return self.highs.getNumRow() > rows

    def _add_cut(self, variables: _Variables, cut: Cut) -> None:
        account, unit = cut.kind * self.accounts // 2 + cut.site, variables.units[cut.charges[0]]
        weight = cut.slope * self.footprint[account] / self._step_hours / unit
        offset = cut.intercept / unit
        columns = np.array([account, *variables.columns[cut.charges]], np.int32)
        entries = np.array([-weight] + [1.0] * len(cut.charges))
        self.highs.addRow(offset * self._steps, np.inf, len(columns), columns, entries)
        if offset:
            self._offsets[self.highs.getNumRow() - 1] = offset


def _or_one(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)
