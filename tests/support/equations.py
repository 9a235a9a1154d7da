"""The paper's equations, stated from a Scenario's public attributes and with none of its code."""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Run(NamedTuple):
    """What a plan adds up to."""

    energy_cost: float
    quality_cost: float
    unserved_cost: float
    carbon_cost: float
    water_cost: float
    switching_cost: float
    footprints: np.ndarray
    objective: float


def per_model(scenario, figure):
    return np.array([getattr(model, figure) for model in scenario.models])


def weights(scenario):
    return np.array([scenario.mu_carbon, scenario.mu_water])


def total_prices(scenario):
    return scenario.carbon_price, scenario.water_price


def budgets(scenario):
    return np.array([scenario.carbon_budget, scenario.water_budget])


def overrun_prices(scenario):
    """A limit's fine is 15,000 $/t or 600 $/m³."""
    stated = np.array([scenario.carbon_overrun_price, scenario.water_overrun_price], float)
    return np.where(np.isnan(stated), [15_000, 600], stated)


def impacts(scenario):
    return scenario.carbon_impact, scenario.water_impact


def intensities(scenario):
    """2×T×N: α·γ, and ε + β·γ."""
    water = scenario.water + scenario.offsite_water * scenario.pue
    return np.array([scenario.carbon * scenario.pue, water])


def _curve(impact, site):
    """One site's weight, exponent, first slope, and (breakpoint, rise in slope) pairs."""
    weight, exponent = (v[site] if np.ndim(v) else v for v in (impact.weight, impact.exponent))
    bends, slopes = (v[site] if np.ndim(v) == 2 else v for v in (impact.breakpoints, impact.slopes))
    return weight, exponent, slopes[0], list(zip(bends, np.diff(slopes), strict=True))


def harm(impact, site, footprint):
    """H_i(footprint)."""
    weight, exponent, slope, hinges = _curve(impact, site)
    bent = sum(rise * max(footprint - bend, 0) for bend, rise in hinges)
    return weight * (slope * max(footprint, 0) ** exponent + bent)


def equity(scenario, hourly):
    """The two worst-site terms and the overruns, per hour, at 2×N hourly footprints."""
    overruns = np.maximum(hourly - budgets(scenario), 0).sum(axis=1) @ overrun_prices(scenario)
    return overruns + sum(
        mu
        * np.mean(sorted(harm(impact, *pair) for pair in enumerate(row))[-scenario.worst_sites :])
        for mu, impact, row in zip(weights(scenario), impacts(scenario), hourly, strict=True)
    )


def server_power(scenario, served, rows=slice(None)):
    """T×N: e_i = ρ·E_s + utilisation·E_d, with ρ = 1, or the utilisation if right-sized."""
    used = served @ per_model(scenario, "resource")
    on = used if scenario.right_sizing else scenario.capacity[rows]
    return scenario.idle_power * on + scenario.dynamic_power * (
        served @ per_model(scenario, "energy")
    )


def add_up(scenario, served, first=0, previous=None):
    """Score the MW served (T×N×L) in the steps from `first`, as if they were the whole run.

    `previous` (N) are the loads of the step before, if the first step is not free to switch.
    """
    loads = served.sum(axis=2)
    rises = np.diff(loads, axis=0, prepend=loads[:1] if previous is None else previous[None])
    rows, step = slice(first, first + len(served)), scenario.step_minutes / 60
    energy = server_power(scenario, served, rows) * step
    footprints = (intensities(scenario)[:, rows] * energy).sum(axis=1)
    costs = (
        (scenario.price[rows] * scenario.pue[rows] * energy).sum(),
        (served @ per_model(scenario, "penalty")).sum() * step,
        (scenario.unserved_price or 0) * (scenario.demand[rows].sum() - served.sum()) * step,
        scenario.carbon_price * footprints[0].sum(),
        scenario.water_price * footprints[1].sum(),
        (np.maximum(rises, 0) * scenario.switching_cost).sum(),
    )
    hours = len(served) * step
    return Run(*costs, footprints, sum(costs) + hours * equity(scenario, footprints / hours))


def megawatts(scenario):
    """The fleet's size, by which tolerances and the solvers' variables are scaled."""
    return float(max(scenario.capacity.max(), scenario.demand.max())) or 1.0


def allowance(scenario, value):
    """1e-6 of a cost, or of 1 $/MWh on the fleet's size where the cost is near zero."""
    return 1e-6 * max(abs(value), megawatts(scenario) * scenario.hours)


def assert_feasible(scenario, allocations, served=None, first=0):
    """Check T×N×J routes, and T×N×L loads if given, against the paper's three constraints."""
    rows, slack = slice(first, first + len(allocations)), 1e-9 * megawatts(scenario)
    resource = per_model(scenario, "resource")
    assert (allocations >= 0).all()
    assert not allocations[:, ~scenario.allowed].any()
    left = scenario.demand[rows] - allocations.sum(axis=1)
    assert left.min() >= -slack
    assert scenario.unserved_price is not None or left.max() <= slack
    used = allocations.sum(axis=2) * resource.min()
    if served is not None:
        assert (served >= 0).all()
        np.testing.assert_allclose(served.sum(axis=2), allocations.sum(axis=2), atol=slack, rtol=0)
        used = served @ resource
    assert (used <= scenario.capacity[rows] + slack).all()


class _Plan:
    """The x and y of some steps, with their constraints and costs, in units of the fleet."""

    def __init__(self, scenario, rows, previous=None, switching_weight=1):
        self.unit = unit = megawatts(scenario)
        capacity, demand = scenario.capacity[rows] / unit, scenario.demand[rows] / unit
        (steps, sites), gateways = capacity.shape, demand.shape[1]
        x = cp.Variable((steps, sites * gateways), nonneg=True)
        self.y = [cp.Variable((steps, sites), nonneg=True) for _ in scenario.models]
        used, dynamic, penalty = (
            sum(k * y for k, y in zip(per_model(scenario, figure), self.y, strict=True))
            for figure in ("resource", "energy", "penalty")
        )
        left = demand - x @ np.tile(np.eye(gateways), (sites, 1))
        self.constraints = [
            x @ np.repeat(np.eye(sites), gateways, axis=0) == sum(self.y),
            used <= capacity,
            left == 0 if scenario.unserved_price is None else left >= 0,
        ]
        if not scenario.allowed.all():
            self.constraints.append(x[:, np.flatnonzero(~scenario.allowed)] == 0)
        on = used if scenario.right_sizing else capacity
        self.power = on @ np.diag(scenario.idle_power) + dynamic @ np.diag(scenario.dynamic_power)
        self.penalties = cp.sum(penalty) + (scenario.unserved_price or 0) * cp.sum(left)
        for step in range(steps) if scenario.switching_cost.any() else ():
            if step or previous is not None:
                before = sum(self.y)[step - 1] if step else previous / unit
                rise = cp.pos(sum(self.y)[step] - before)
                per_hour = switching_weight * 60 / scenario.step_minutes
                self.penalties += per_hour * (scenario.switching_cost @ rise)

    def total(self, per_mwh):
        return cp.sum(cp.multiply(per_mwh, self.power), axis=0)

    def served(self):
        return np.stack([y.value for y in self.y], axis=2) * self.unit


def _minimum(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    if problem.is_lp():
        problem.solve(cp.HIGHS, primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
    else:
        # Second-order cones are exact for these exponents, and a solution that narrowly misses
        # these tolerances is still far within the tests'.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE), problem.status
    return problem.value


def cheapest_step(scenario, step, prices, previous=None, switching_weight=1):
    """Line 4 of Algorithm 1: the least $/h at N prices of server energy, and its N×L loads."""
    plan = _Plan(scenario, slice(step, step + 1), previous, switching_weight)
    least = _minimum(cp.sum(plan.total(prices[None])) + plan.penalties, plan.constraints)
    return least * plan.unit, plan.served()[0]


def step_cost(scenario, step, prices, served, previous=None, switching_weight=1):
    """What `cheapest_step` minimises, at given N×L loads."""
    run = add_up(scenario, served[None], step, previous)
    penalties = run.quality_cost + run.unserved_cost + switching_weight * run.switching_cost
    penalties *= 60 / scenario.step_minutes
    return prices @ server_power(scenario, served, step) + penalties


def auxiliary_step(scenario, kappa, bounds):
    """Line 5: the least μ·‖H(z)‖∞ − κ·z over 0 ≤ z ≤ `bounds` (2×N), and that z."""
    unit = megawatts(scenario)
    z = cp.Variable(bounds.shape, nonneg=True)
    worst, constraints = _equity(scenario, z, unit)
    least = _minimum(worst - cp.sum(cp.multiply(kappa, z)), [*constraints, z <= bounds / unit])
    return least * unit, z.value * unit


def _equity(scenario, hourly, unit, points=()):
    """The terminal cost as an epigraph, with footprints and $ in units of the fleet.

    Given `points` (each 2×N), a power is replaced by its tangents there.
    """
    harms, constraints = cp.Variable((2, len(scenario.sites)), nonneg=True), []
    for kind, site in np.ndindex(2, len(scenario.sites)):
        weight, exponent, slope, hinges = _curve(impacts(scenario)[kind], site)
        footprint = hourly[kind][site]
        if exponent != 1:
            root = (weight * slope * unit ** (exponent - 1)) ** (1 / exponent)
            value = cp.power(root * footprint, exponent) if weight else 0
            if len(points):
                at = root * np.maximum(np.array(points)[:, kind, site], 0)
                value = at**exponent + cp.multiply(
                    exponent * at ** (exponent - 1), root * footprint - at
                )
        else:
            value = weight * slope * footprint
        for bend, rise in hinges:
            beyond = cp.Variable(nonneg=True)
            constraints.append(beyond >= footprint - bend / unit)
            value += weight * rise * beyond
        constraints.append(harms[kind, site] >= value)
    k = scenario.worst_sites
    worst = [cp.max(row) if k == 1 else cp.sum_largest(row, k) / k for row in (harms[0], harms[1])]
    cost = weights(scenario) @ cp.hstack(worst)
    for kind, site in np.argwhere(np.isfinite(budgets(scenario))):
        overrun = cp.Variable(nonneg=True)
        constraints.append(overrun >= hourly[kind][site] - budgets(scenario)[kind, site] / unit)
        cost += overrun_prices(scenario)[kind] * overrun
    return cost, constraints


def best_plan(scenario, first=0, steps=None, incurred=0.0, previous=None, refine=False):
    """The least cost of the steps from `first`, plus the equity cost of all up to their end.

    By default that is the offline problem. With the footprints `incurred` (2×N) before `first`,
    it is one step of MPC. A conic solver can be some 1e-6 off with powers; `refine` then goes on
    with linear programs over tangents, until they are exact.
    """
    rows = slice(first, scenario.steps if steps is None else min(first + steps, scenario.steps))
    plan, step = _Plan(scenario, rows, previous), scenario.step_minutes / 60
    hours, before = (
        rows.stop * step,
        np.broadcast_to(incurred, (2, len(scenario.sites))) / plan.unit,
    )
    hourly = [
        (before[kind] + plan.total(intensity) * step) / hours
        for kind, intensity in enumerate(intensities(scenario)[:, rows])
    ]
    bill = cp.sum(plan.total(scenario.price[rows] * scenario.pue[rows]))
    for price, intensity in zip(total_prices(scenario), intensities(scenario), strict=True):
        bill += price * cp.sum(plan.total(intensity[rows]))
    worst, constraints = _equity(scenario, hourly, plan.unit)
    cost = (bill + plan.penalties) * step / hours + worst
    least, points, error = _minimum(cost, plan.constraints + constraints), [], np.inf
    while refine and error > 1e-8 * abs(least) and len(points) < 15:
        points.append([kind.value for kind in hourly])
        below, constraints = _equity(scenario, hourly, plan.unit, points)
        cost = (bill + plan.penalties) * step / hours + below
        least = _minimum(cost, plan.constraints + constraints)
        error = (
            equity(scenario, [kind.value * plan.unit for kind in hourly]) / plan.unit - below.value
        )
    return least * hours * plan.unit


def mpc_step(scenario, served, step, horizon, refine=False):
    """The best cost of MPC's window at `step`, and the best once `served[step]` is played."""
    incurred = add_up(scenario, served[:step]).footprints if step else 0.0
    previous = served[step - 1].sum(axis=1) if step else None
    played = add_up(scenario, served[step : step + 1], step, previous)
    after = incurred + played.footprints
    if min(horizon, scenario.steps - step) > 1:
        rest = best_plan(scenario, step + 1, horizon - 1, after, served[step].sum(axis=1), refine)
    else:
        hours = (step + 1) * scenario.step_minutes / 60
        rest = hours * equity(scenario, after / hours)
    return best_plan(scenario, step, horizon, incurred, previous, refine), sum(played[:-2]) + rest


def least_latency(scenario, loads, limits):
    """The least MW·ms that brings each site its load, with at most `limits` from each gateway."""
    unit = megawatts(scenario)
    x = cp.Variable(scenario.allowed.shape, nonneg=True)
    constraints = [
        cp.sum(x, axis=1) == loads / unit,
        cp.sum(x, axis=0) <= limits / unit + 1e-10,
        cp.multiply(x, ~scenario.allowed) == 0,
    ]
    return unit * _minimum(cp.sum(cp.multiply(scenario.latency, x)), constraints)


def largest_footprints(scenario):
    """T×2×N: the hourly footprints of a site that is full of its hungriest model."""
    full = scenario.capacity[..., None] / per_model(scenario, "resource")
    each = [server_power(scenario, full * only) for only in np.eye(len(scenario.models))]
    return (intensities(scenario) * np.max(each, axis=0)).transpose(1, 0, 2)


def algorithm_1(scenario, learning_rate, bounds=None, switching_weight=1):
    """Return the loads (T×N×L) and κ (T×2×N) of Euclidean eGLB, with η per hour and cost-scaled.

    Without declared `bounds`, z̄ is the largest footprint that was possible so far.
    """
    so_far = np.maximum.accumulate(largest_footprints(scenario))
    rate = learning_rate * scenario.step_minutes / 60 * weights(scenario)[:, None] ** 2
    kappa, loads, kappas = np.zeros((2, len(scenario.sites))), [], []
    for step, intensity in enumerate(intensities(scenario).transpose(1, 0, 2)):
        charged = kappa + np.array(total_prices(scenario))[:, None]
        prices = scenario.price[step] * scenario.pue[step] + (charged * intensity).sum(axis=0)
        previous = loads[-1].sum(axis=1) if step else None
        served = cheapest_step(scenario, step, prices, previous, switching_weight)[1]
        limits = so_far[step] if bounds is None else bounds
        z = _largest_tie(scenario, auxiliary_step(scenario, kappa, limits)[1], limits)
        loads.append(served)
        kappas.append(kappa)
        kappa = np.maximum(kappa + rate * (intensity * server_power(scenario, served, step) - z), 0)
    return np.array(loads), np.array(kappas)


def _largest_tie(scenario, z, bounds):
    """Where κ_i = 0, line 5 leaves z_i open. Take the largest that costs nothing more."""
    z = z.copy()
    for kind, impact in enumerate(impacts(scenario)):
        worst = max(harm(impact, site, value) for site, value in enumerate(z[kind]))
        for site, high in enumerate(bounds[kind]):
            low = 0.0
            for _ in range(50):
                middle = (low + high) / 2
                low, high = (middle, high) if harm(impact, site, middle) <= worst else (low, middle)
            z[kind, site] = low
    return z
