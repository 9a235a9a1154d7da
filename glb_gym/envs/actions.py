"""Actions, the exact decisions that agents may give instead, and how both are carried out."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from glb_gym.errors import InputError
from glb_gym.kernels import Array, hot_kernel
from glb_gym.kernels.simd import WIDTH, load, store
from glb_gym.model import Fleet, checks
from glb_gym.model.fleet import CAPACITY, DEMAND, PRICE, Specs, load_signal
from glb_gym.routing.repair import repair
from glb_gym.routing.workspace import Workspace


class Prices(NamedTuple):
    """A decision to route at least cost, as if energy had these prices."""

    values: Any
    """N: $/MWh of server energy."""


class Allocation(NamedTuple):
    """A decision on every route. An infeasible one is repaired, like an allocation action."""

    routes: Any
    """N×J: MW, or any weights in proportion to them."""
    models: Any = None
    """N×L: the same for each site's models. Equal shares by default."""
    unserved: Any = None
    """J: the share of each gateway's demand to leave unserved, if the scenario prices that."""


class Action(NamedTuple):
    """An ordinary action that names its own mode."""

    values: Any
    mode: str


Decision = Prices | Allocation | Action


def action_space(fleet: Fleet, mode: str) -> Box:
    """Return the box of one env's actions."""
    size = len(fleet.sites)
    if mode == "allocation":
        size *= len(fleet.gateways) + (len(fleet.models) if len(fleet.models) > 1 else 0)
        size += len(fleet.gateways) * fleet.may_shed
    return Box(-1.0, 1.0, (size,), np.float32)


def flatten(fleet: Fleet, decision: Allocation) -> Array:
    """Check an allocation, and lay it out like an allocation action."""
    sites, gateways, models = len(fleet.sites), len(fleet.gateways), len(fleet.models)
    parts = [_part("routes", decision.routes, (sites, gateways))]
    if models > 1:
        parts.append(_part("models", decision.models, (sites, models)))
    if fleet.may_shed:
        parts.append(_part("unserved", decision.unserved, (gateways,)))
    return np.concatenate(parts)


def _part(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    if value is None:
        return np.zeros(shape).ravel()
    label = f"An allocation's {name}"
    array = checks.floats(label, value, -1e-6, InputError)  # Solvers return tiny negatives.
    if array.shape != shape:
        raise InputError(f"{label} must have shape {shape}, not {array.shape}.")
    return np.maximum(array, 0.0).ravel()


@hot_kernel
def _boxed(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@hot_kernel
def set_prices(row: Array, action: Array, exact: bool, price_scale: float, prices: Array) -> None:
    """Read a price action, or exact prices."""
    sites = len(prices)
    for first in range(0, sites, WIDTH):
        value = load(action, first)
        if not exact:
            value = load_signal(row, PRICE, sites, first) + price_scale * _boxed(value)
        store(prices, first, value)


@hot_kernel
def allocate(specs: Specs, row: Array, action: Array, exact: bool, work: Workspace) -> float:
    """Carry out an allocation action, or a flattened exact one; return the MW left unserved."""
    sites, models = work.served.shape
    gateways = len(specs.group)
    for site in range(sites):
        for gateway in range(gateways):
            value = action[site * gateways + gateway]
            work.network.flow[site, gateway] = value if exact else _boxed(value) + 1.0
        for model in range(models):
            value = action[sites * gateways + site * models + model] if models > 1 else 1.0
            work.served[site, model] = value if exact else _boxed(value) + 1.0
    shed = 0.0
    for gateway in range(gateways):
        demand = row[DEMAND * sites + gateway]
        share = 0.0
        if specs.unserved_price < np.inf:
            share = max(_boxed(action[len(action) - gateways + gateway]), 0.0)
        work.network.waiting[gateway] = demand * (1.0 - share)
        shed += demand * share
    return shed + repair(specs, row[CAPACITY * sites : DEMAND * sites], work)
