"""Footprints, the equity cost, and the objective: the operating costs plus the equity cost.

The equity cost is stated as the simulator charges it, and then as a linear program sees it.
"""

import math
from typing import NamedTuple

import numpy as np

from glb_gym.kernels import Array, hot_kernel, inline
from glb_gym.model.costs import TERMS, Usage, charge
from glb_gym.model.impact import impact, impacts_and_slopes
from glb_gym.model.parameters import Parameters, server_energy, site_load
from glb_gym.model.signals import CARBON, add_weighted


@inline
def add_footprints(footprints: Array, energy: Array, row: Array) -> None:
    """Add the carbon and the water of each site's `energy` (N, MWh) to `footprints` (2×N)."""
    for kind in range(2):
        add_weighted(footprints[kind], energy, row, CARBON + kind)


@inline
def worst_impact(curves: Array, footprints: Array, hours: float) -> float:
    """Return max_i H_i(footprint_i / hours) for carbon or for water."""
    worst = 0.0
    for site in range(len(footprints)):
        worst = max(worst, impact(curves[site], footprints[site] / hours))
    return worst


@inline
def equity_cost(parameters: Parameters, footprints: Array, hours: float, softness: float) -> float:
    """Return the objective's two worst-site terms, in $.

    With a `softness` above 0 the maximum is a soft one, whose temperature is that share of it.
    """
    sites, cost = footprints.shape[1], 0.0
    for kind in range(2):
        curves = parameters.curves[kind]
        worst = worst_impact(curves, footprints[kind], hours)
        temperature = softness * worst
        if temperature > 0.0:
            total = 0.0
            for site in range(sites):
                harm = impact(curves[site], footprints[kind, site] / hours)
                total += math.exp((harm - worst) / temperature)
            worst += temperature * math.log(total / sites)
        cost += hours * parameters.mu[kind] * worst
    return cost


class Cut(NamedTuple):
    """A line under one site's H: worst impact ≥ slope · hourly footprint + intercept.

    A linear program pays hours · μ for a variable that lies above every cut of its kind.
    """

    kind: int
    site: int
    slope: float
    intercept: float


def straight_cuts(parameters: Parameters) -> list[Cut]:
    """Return the cuts that state every piecewise-linear H exactly."""
    curves = parameters.curves
    return [
        Cut(kind, site, slope, intercept)
        for kind, site in np.argwhere(curves[..., 0] == 1)
        for slope, intercept in set(map(tuple, curves[kind, site, 1:].reshape(-1, 2)))
    ]


def tangent_cuts(parameters: Parameters, hourly: Array, worst: Array) -> list[Cut]:
    """Return a tangent at `hourly` (2×N) to each power that rises above `worst` (2) there."""
    powers = (parameters.curves[..., 0] != 1) & (parameters.mu[:, None] > 0)
    if not powers.any():
        return []
    harms, slopes = impacts_and_slopes(parameters.curves, hourly)
    intercepts = harms - slopes * hourly
    return [
        Cut(kind, site, slopes[kind, site], intercepts[kind, site])
        for kind, site in np.argwhere(powers & (harms > worst[:, None]))
    ]


class Totals(NamedTuple):
    """What a run adds up to.

    Attributes:
        costs: The operating costs in $, in the order of `costs.TERMS`.
        footprints: 2×N, tonnes of carbon, then m³ of water.
        objective: $.
    """

    costs: Array
    footprints: Array
    objective: float


def tally(parameters: Parameters, table: Array, served: Array, unserved: Array) -> Totals:
    """Add up a whole run, given the MW served (T×N×L) and left unserved (T)."""
    costs, footprints = np.zeros(len(TERMS)), np.zeros((2, served.shape[1]))
    _add_up(parameters, table, served, unserved, np.empty(footprints.shape), costs, footprints)
    equity = final_equity_cost(parameters, footprints, len(served) * parameters.step_hours)
    return Totals(costs, footprints, sum(costs.tolist()) + equity)


@hot_kernel
def final_equity_cost(parameters: Parameters, footprints: Array, hours: float) -> float:
    """Return the equity cost of a run of `hours` that ends with these footprints (2×N), in $."""
    return equity_cost(parameters, footprints, hours, softness=0.0)


@hot_kernel
def _add_up(
    parameters: Parameters,
    table: Array,
    served: Array,
    unserved: Array,
    scratch: Array,
    costs: Array,
    footprints: Array,
) -> None:
    energy, previous = scratch[0], scratch[1, : len(parameters.switching_cost)]
    for step in range(len(served)):
        row = table[step]
        server_energy(parameters, row, served[step], parameters.step_hours, energy)
        add_footprints(footprints, energy, row)
        before = previous[: len(previous) if step else 0]
        charge(parameters, Usage(row, energy, served[step], unserved[step], before), costs)
        for site in range(len(previous)):
            previous[site] = site_load(served[step], site)


def gap(value: float, optimum: float) -> float:
    """Return (value − optimum) / |optimum|: 0 if both are 0, infinite if only the optimum is."""
    if optimum == 0:
        return 0.0 if abs(value) < 1e-9 else np.inf
    return (value - optimum) / abs(optimum)
