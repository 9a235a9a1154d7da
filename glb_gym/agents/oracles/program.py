"""The part of the linear program that both fast oracles share: the equity terms, in HiGHS."""

import highspy
import numpy as np

from glb_gym.errors import SolverError
from glb_gym.kernels import Array
from glb_gym.model import Fleet, Signals
from glb_gym.model.impact import impacts_and_slopes

_TOLERANCE = 1e-10  # The least that HiGHS accepts.


class EquityProgram:
    """Minimise the equity cost plus the cost of the columns that a caller adds.

    Rows 0 to 2N−1 are the accounts: what the columns add to a site's footprint, less a variable
    for its total, equals minus what is already incurred. Their duals are the shadow prices. The
    worst impact lies above every straight piece of H, and above tangents that are added as needed
    where H is a power.

    Quantities are divided by those of a typical site and step, so that HiGHS's absolute tolerances
    mean the same for any fleet.
    """

    def __init__(self, fleet: Fleet, sample: Signals) -> None:
        specs, sites = fleet.specs, len(fleet.sites)
        self._curves, self._step_hours = specs.curves, specs.step_hours
        self.accounts = 2 * sites
        self.mw = float(sample.demand.sum(axis=1).mean() / sites) or 1.0
        power = self.mw * specs.energy.mean() + (sample.capacity * specs.idle).mean()
        hourly = (power or self.mw) * _or_one(sample.intensities.mean(axis=(0, 2)))
        typical = np.repeat(hourly[:, None], sites, axis=1)
        self._levels = _or_one(impacts_and_slopes(specs.curves, typical)[0].max(axis=1))
        money = power * np.abs(sample.price).mean() + self.mw * specs.penalty.max()
        self.dollars = float(money + specs.mu @ self._levels / sites) * specs.step_hours or 1.0
        self.footprint = typical.ravel() * specs.step_hours
        """2N: the footprint that counts as one in each account."""

        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        for tolerance in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self.highs.setOptionValue(tolerance, _TOLERANCE)
        self.rows = self.columns = 0
        accounts = self.add_rows(np.zeros(self.accounts), np.zeros(self.accounts))
        self.add_columns(np.zeros(self.accounts), accounts, accounts, -np.ones(self.accounts))
        self.add_columns(specs.mu * self._levels * specs.step_hours / self.dollars, [], [], [])

        self._steps = 0
        self._offsets: dict[int, float] = {}  # Each cut's row and its intercept per step.
        for kind, site in np.argwhere(specs.curves[..., 0] == 1):
            for slope, intercept in set(map(tuple, specs.curves[kind, site, 1:].reshape(-1, 2))):
                self._cut(kind, site, slope, intercept)
        self._powers = (specs.curves[..., 0] != 1) & (specs.mu[:, None] > 0)

    def add_rows(self, lower: Array, upper: Array) -> np.ndarray:
        """Add empty rows, and return their indices."""
        count, nothing = len(lower), np.zeros(0, np.int32)
        self.highs.addRows(count, lower, upper, 0, np.zeros(count, np.int32), nothing, np.zeros(0))
        self.rows += count
        return np.arange(self.rows - count, self.rows, dtype=np.int32)

    def add_columns(
        self, costs: Array, columns: object, rows: object, values: object
    ) -> np.ndarray:
        """Add non-negative columns from (column, row, value) entries, and return their indices."""
        count, order = len(costs), np.argsort(np.asarray(columns), kind="stable")
        starts = np.searchsorted(np.asarray(columns)[order], np.arange(count)).astype(np.int32)
        entries = np.asarray(rows, np.int32)[order], np.asarray(values, float)[order]
        bounds = np.zeros(count), np.full(count, np.inf)
        self.highs.addCols(count, costs, *bounds, len(order), starts, *entries)
        self.columns += count
        return np.arange(self.columns - count, self.columns, dtype=np.int32)

    def set_account(self, incurred: Array, steps: int) -> None:
        """Set the footprints (2×N) that no column changes, and the steps that H averages over."""
        bounds = -incurred.ravel() / self.footprint
        self.highs.changeRowsBounds(self.accounts, np.arange(self.accounts), bounds, bounds)
        if steps != self._steps:
            self._steps = steps
            for row, offset in self._offsets.items():
                self.highs.changeRowBounds(row, offset * steps, np.inf)

    def solve(self, tolerance: float) -> tuple[Array, Array]:
        """Return the columns' values and the shadow prices (2×N).

        Powers are met to `tolerance`, relative to the worst impact.
        """
        for _ in range(200):
            solution = self._run()
            values = np.array(solution.col_value)
            if not self._powers.any() or not self._add_tangents(values, tolerance):
                break
        duals = -np.array(solution.row_dual[: self.accounts]) * self.dollars / self.footprint
        return values, np.maximum(duals, 0.0).reshape(2, -1)

    def _run(self) -> highspy.HighsSolution:
        for _ in range(2):
            self.highs.run()
            status = self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return self.highs.getSolution()
            self.highs.clearSolver()  # A warm start can stall where a cold one does not.
        raise SolverError(
            f"HiGHS stopped with status {self.highs.modelStatusToString(status)!r}. Check the "
            "scenario for values of wildly different size, or use solver='cvxpy'."
        )

    def _add_tangents(self, values: Array, tolerance: float) -> bool:
        """Cut off impacts that the solution underrates; say whether there were any."""
        hours = self._steps * self._step_hours
        hourly = (values[: self.accounts] * self.footprint / hours).reshape(2, -1)
        worst = values[self.accounts : self.accounts + 2] * self._levels / self._steps
        harms, slopes = impacts_and_slopes(self._curves, hourly)
        allowance = worst * (1 + tolerance) + 2 * _TOLERANCE * self._levels / self._steps
        underrated = np.argwhere(self._powers & (harms > allowance[:, None]))
        for kind, site in underrated:
            slope = slopes[kind, site]
            self._cut(kind, site, slope, harms[kind, site] - slope * hourly[kind, site])
        return len(underrated) > 0

    def _cut(self, kind: int, site: int, slope: float, intercept: float) -> None:
        account = kind * self.accounts // 2 + site
        weight = slope * self.footprint[account] / self._step_hours / self._levels[kind]
        offset = intercept / self._levels[kind]
        columns = np.array([account, self.accounts + kind], np.int32)
        self.highs.addRow(offset * self._steps, np.inf, 2, columns, np.array([-weight, 1.0]))
        if offset:
            self._offsets[self.rows] = offset
        self.rows += 1


def _or_one(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)
