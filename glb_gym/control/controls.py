"""`max_shift` and `min_share`: the weights that come closest to an agent's within both."""

from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.control.plan import Plan
from glb_gym.control.weights import exact_shares
from glb_gym.errors import InputError, SolverError
from glb_gym.model import Fleet, checks

_MARGIN = 1e-10  # Keeps rounding on the right side of a limit.
# The price of a MW above the agent's load for a site, above the plan's room, and above capacity.
_EXCESS_PRICES = (1.0, 1e2, 1e4)
_OTHER_ROUTE_PRICE = 1e-2


class Controls(NamedTuple):
    """What an operator allows a plan. `Controller` says what each means."""

    headroom: float
    max_shift: float
    min_share: float

    @classmethod
    def checked(
        cls, fleet: Fleet, headroom: float | None, max_shift: float | None, min_share: float | None
    ) -> Self:
        """Return limits that a fleet can keep. None sets no limit."""
        limits = cls(
            checks.number("headroom", 0.0 if headroom is None else headroom),
            checks.number("max_shift", 1.0 if max_shift is None else max_shift, above=True),
            checks.number("min_share", 0.0 if min_share is None else min_share),
        )
        if limits.headroom >= 1:
            raise InputError(f"headroom is a share of capacity, such as 0.1, not {headroom}.")
        if limits.max_shift > 1:
            raise InputError(f"max_shift is a share of traffic, such as 0.1, not {max_shift}.")
        routes = fleet.allowed.sum(axis=0)
        for gateway in compress(fleet.gateways, routes * limits.min_share > 1 + _MARGIN):
            raise InputError(
                f"min_share is {min_share} for each of the sites of gateway {gateway}, which is "
                f"more than all its traffic. Give at most 1/{routes.max()}."
            )
        return limits

    def applied(
        self, shares: Array, held: Array, usable: Mask, demand: Array, room: Array
    ) -> Array:
        """Return `shares` (N×J) themselves if they keep the limits, or else the closest that do.

        `held` are the shares that `max_shift` holds in place, `usable` the open routes to sites
        that are up, and `room` the MW of demand that each site can serve.
        """
        floors = np.minimum(self.min_share + _MARGIN, 1 / usable.sum(axis=0).clip(1)) * usable
        floors *= self.min_share > 0
        moved = np.maximum(held - shares, 0.0).sum(axis=0)
        if (moved <= self.max_shift + _MARGIN).all() and (shares >= floors).all():
            return shares
        for_floors = np.maximum(held, floors).sum(axis=0) - 1
        budgets = np.maximum(self.max_shift - _MARGIN, for_floors)
        routes = usable | (shares > 0)  # A gateway with no site up keeps its equal weights.
        floors = np.where(usable.any(axis=0), floors, shares)
        loads = shares @ demand
        ceilings = np.maximum(loads, [0 * room, room * (1 - self.headroom), room])
        return exact_shares(_closest(shares, held, floors, budgets, routes, demand, ceilings))


def held_shares(last: Plan | None, fleet: Fleet, demand: Array, capacity: Array) -> Array:
    """Return the weights in force (N×J), less what an outage or a changed fleet takes away.

    A site whose capacity has fallen gives up the part of its load that no longer fits.
    """
    held, earlier = np.zeros(fleet.allowed.shape), capacity.copy()
    if last is None:
        return held
    _, sites, last_sites = np.intersect1d(fleet.sites, last.sites, return_indices=True)
    _, gateways, last_gateways = np.intersect1d(fleet.gateways, last.gateways, return_indices=True)
    held[np.ix_(sites, gateways)] = last.shares[np.ix_(last_sites, last_gateways)]
    earlier[sites] = last.capacity[last_sites]
    held *= fleet.allowed & (capacity > 0)[:, None]
    used = held @ demand * fleet.parameters.resource.max(axis=-1)
    cut = (capacity < earlier) & (used > capacity)
    held[cut] *= (capacity[cut] / used[cut])[:, None]
    return held


def _closest(
    shares: Array,
    held: Array,
    floors: Array,
    budgets: Array,
    routes: Mask,
    demand: Array,
    ceilings: Array,
) -> Array:
    """Solve a linear program that matches the agent's loads first, and then its routes.

    Each route has a share, its fall from `held`, and its fall from `shares`. Each site has its
    excess over each row of `ceilings`.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    sites, gateways = np.nonzero(routes)
    count, unit = len(sites), demand.mean() or 1.0
    mw, each, one = demand[gateways] / unit, np.arange(count), sparse.eye_array(count)
    by_gateway = sparse.coo_array((np.ones(count), (gateways, each)), (len(demand), count))
    by_site = sparse.coo_array((mw, (sites, each)), (len(shares), count))
    rows = [
        [-one, -one, None, None],
        [-one, None, -one, None],
        [None, by_gateway, None, None],
        [sparse.vstack([by_site] * len(ceilings)), None, None, -sparse.eye_array(ceilings.size)],
    ]
    others = 2 * count + ceilings.size
    route_prices = _OTHER_ROUTE_PRICE * (mw + _OTHER_ROUTE_PRICE)  # Also where demand is 0.
    solution = linprog(
        np.r_[np.zeros(2 * count), route_prices, np.repeat(_EXCESS_PRICES, len(shares))],
        A_ub=sparse.block_array(rows),
        b_ub=np.r_[-held[routes], -shares[routes], budgets, ceilings.ravel() / unit],
        A_eq=sparse.hstack([by_gateway, sparse.coo_array((len(demand), others))]),
        b_eq=np.ones(len(demand)),
        bounds=[(least, None) for least in np.r_[floors[routes], np.zeros(others)]],
    )
    if not solution.success:
        raise SolverError(f"No weights were found within the limits: {solution.message}")
    closest = np.zeros(shares.shape)
    closest[routes] = np.where(solution.x[:count] < _MARGIN, 0.0, solution.x[:count])
    return closest
