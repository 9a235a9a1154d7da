"""Footprints and the objective. The env, the agents and the reports all count with these."""

from typing import Any, NamedTuple

import numpy as np

from glb_gym.kernels import Array, hot_kernel, kernel
from glb_gym.kernels.simd import WIDTH, counting, filled, load, store, total
from glb_gym.model.fleet import CAPACITY, CARBON, PRICE, Specs, load_signal
from glb_gym.model.impact import impact

# The operating costs, in the order in which arrays hold them.
ENERGY_COST, QUALITY_COST, UNSERVED_COST = range(3)


class Totals(NamedTuple):
    """What a run adds up to."""

    costs: Array
    """3: the energy bill, the quality penalty and the price of unserved demand, in $."""
    footprints: Array
    """2×N: tonnes of carbon, then m³ of water."""
    objective: float


@hot_kernel
def _dynamic_power(specs: Specs, served: Array, first: int) -> Any:
    """Return the lanes of server MW that the load of the sites from `first` on draws."""
    if served.shape[1] == 1:
        return load(specs.energy, first) * load(served, first)
    power = filled(0.0)
    for site in range(first, min(first + WIDTH, len(served))):
        own = 0.0
        for model in range(served.shape[1]):
            own += specs.energy[site, model] * served[site, model]
        power += own * (counting(first) == site)
    return power


@hot_kernel
def charge(
    specs: Specs, row: Array, served: Array, unserved: float, costs: Array, footprints: Array
) -> float:
    """Add one step to the running costs and footprints, and return its operating cost."""
    sites = len(served)
    bills = filled(0.0)
    for first in range(0, sites, WIDTH):
        idle = load(specs.idle, first) * load_signal(row, CAPACITY, sites, first)
        energy = (idle + _dynamic_power(specs, served, first)) * specs.step_hours
        bills += energy * load_signal(row, PRICE, sites, first)
        for kind in range(2):
            added = energy * load_signal(row, CARBON + kind, sites, first)
            store(footprints[kind], first, load(footprints[kind], first) + added)
    bill, quality = total(bills), 0.0
    for model in range(served.shape[1]):
        if specs.penalty[model] > 0.0:
            for site in range(sites):
                quality += specs.penalty[model] * served[site, model] * specs.step_hours
    shed = 0.0
    if specs.unserved_price < np.inf:
        shed = specs.unserved_price * unserved * specs.step_hours
    costs[ENERGY_COST] += bill
    costs[QUALITY_COST] += quality
    costs[UNSERVED_COST] += shed
    return bill + quality + shed


@hot_kernel
def worst_impact(curves: Array, footprints: Array, hours: float) -> float:
    """Return max_i H_i(footprint_i / hours) for carbon or for water."""
    worst = 0.0
    for site in range(len(footprints)):
        worst = max(worst, impact(curves[site], footprints[site] / hours))
    return worst


@hot_kernel
def equity_cost(specs: Specs, footprints: Array, hours: float) -> float:
    """Return the objective's two worst-site terms, in $."""
    cost = 0.0
    for kind in range(2):
        cost += hours * specs.mu[kind] * worst_impact(specs.curves[kind], footprints[kind], hours)
    return cost


@hot_kernel
def objective(specs: Specs, costs: Array, footprints: Array, hours: float) -> float:
    """Return the operating costs plus the equity cost."""
    return costs[0] + costs[1] + costs[2] + equity_cost(specs, footprints, hours)


@kernel
def tally(specs: Specs, table: Array, served: Array, unserved: Array) -> Totals:
    """Add up a whole run, given the MW served (T×N×L) and left unserved (T)."""
    costs, footprints = np.zeros(3), np.zeros((2, served.shape[1]))
    for step in range(len(served)):
        charge(specs, table[step], served[step], unserved[step], costs, footprints)
    hours = len(served) * specs.step_hours
    return Totals(costs, footprints, objective(specs, costs, footprints, hours))


def gap(value: float, optimum: float) -> float:
    """Return (value − optimum) / |optimum|: 0 if both are 0, infinite if only the optimum is."""
    if optimum == 0:
        return 0.0 if abs(value) < 1e-9 else np.inf
    return (value - optimum) / abs(optimum)
