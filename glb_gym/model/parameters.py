"""The fleet as the kernels take it, and the energy that its servers use."""

from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array, Indices, Mask
from glb_gym.kernels import inline
from glb_gym.kernels.simd import chunks, load, store
from glb_gym.model.signals import CAPACITY, load_signal


class Parameters(NamedTuple):
    """Plain arrays. Gateways that may use the same sites form one of G groups.

    Attributes:
        energy: N×L, server MW per MW of demand, with the idle power of right-sized servers.
        resource: L, capacity used per MW of demand.
        penalty: L, $/h per MW of demand.
        idle: N, MW drawn per MW of capacity whatever the load.
        mu: The weights of carbon and water.
        curves: 2×N×(1 + 2·pieces), the impact functions of carbon and water.
        weights: 2×N, the same as plain weights if every one is a straight line. Otherwise empty.
        budgets: 2×N, in t/h and m³/h, with infinity for none. It is empty if no site has one.
        overrun_prices: $/t and $/m³ beyond a budget.
        allowed: N×J, which gateway may use which site.
        group: J, each gateway's group.
        reach: N×G, which group may use which site.
        unserved_price: $/MWh. It is infinite when all demand must be served.
        carbon_price: $/t on the fleet's total.
        water_price: $/m³ on the fleet's total.
        switching_cost: N, $ per MW by which a load rises. It is empty if there is none.
        latency: N×J, ms. It is empty if unknown.
        step_hours: The length of a step.
        worst_sites: k, how many of the largest impacts each equity term averages.
    """

    energy: Array
    resource: Array
    penalty: Array
    idle: Array
    mu: Array
    curves: Array
    weights: Array
    budgets: Array
    overrun_prices: Array
    allowed: Mask
    group: Indices
    reach: Mask
    unserved_price: float
    carbon_price: float
    water_price: float
    switching_cost: Array
    latency: Array
    step_hours: float
    worst_sites: int


@inline
def site_load(served: Array, site: int) -> float:
    """Return the MW of demand that all of a site's models serve."""
    load = served[site, 0]
    for model in range(1, served.shape[1]):
        load += served[site, model]
    return load


def server_power(parameters: Parameters, capacity: Array | float, served: Array) -> Array:
    """Return the MW (…×N) that servers of this capacity draw in serving `served` (…×N×L, MW)."""
    return parameters.idle * capacity + np.einsum("...il,il->...i", served, parameters.energy)


@inline
def server_energy(
    parameters: Parameters, row: Array, served: Array, hours: float, energy: Array
) -> None:
    """Set `energy` (N, MWh) to `server_power` over some hours, within a kernel."""
    sites, models = served.shape
    if models > 1:
        for site in range(sites):
            energy[site] = 0.0
            for model in range(models):
                energy[site] += parameters.energy[site, model] * served[site, model]
    for first in chunks(sites):
        if models > 1:
            dynamic = load(energy, first)
        else:
            dynamic = load(parameters.energy, first) * load(served, first)
        idle = load(parameters.idle, first) * load_signal(row, CAPACITY, sites, first)
        store(energy, first, (idle + dynamic) * hours)
