"""From an agent's weights to safe ones, within `headroom`, `max_shift` and `min_share`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.control.failover import LossGuard, balanced
from glb_gym.control.plan import Plan
from glb_gym.control.reserve import Outlook
from glb_gym.control.weights import exact_shares
from glb_gym.errors import InputError, SolverError
from glb_gym.model import Fleet, checks
from glb_gym.model.labels import by_label

MAX_SHIFT, CAPPED_MAX_SHIFT = 0.2, 0.5
"""The default `max_shift`, without caps and with them."""
WARM_SHARE, CAPPED_WARM_SHARE = 0.05, 0.002
"""The part of each gateway's traffic that follows capacity, if `min_share` is not set."""

_MARGIN = 1e-10  # Keeps rounding on the right side of a limit.
# The price of a MW above the agent's load for a site, above the plan's room, and above capacity.
_EXCESS_PRICES = (1.0, 1e2, 1e5)
_BROKEN_LIMIT_PRICE = 1e3  # So max_shift and min_share give way to capacity, and to nothing else.
_OTHER_ROUTE_PRICE = 1e-2


@dataclass(frozen=True, eq=False)
class Controls:
    """What an operator allows a plan, or None for a default. `Controller` says what each means."""

    headroom: float | None
    max_shift: float | None
    min_share: float | None
    max_requests: Array | None

    @classmethod
    def checked(
        cls,
        fleet: Fleet,
        headroom: float | None,
        max_shift: float | None,
        min_share: float | None,
        max_requests: Sequence[int | None] | None,
    ) -> Self:
        """Return controls that a fleet can keep."""
        if headroom is not None and checks.number("headroom", headroom) >= 1:
            raise InputError(f"headroom is a share of capacity, such as 0.1, not {headroom}.")
        if max_shift is not None and checks.number("max_shift", max_shift, above=True) > 1:
            raise InputError(f"max_shift is a share of traffic, such as 0.1, not {max_shift}.")
        routes = fleet.allowed.sum(axis=0)
        floors = routes * checks.number("min_share", 0 if min_share is None else min_share)
        for gateway in compress(fleet.gateways, floors > 1 + _MARGIN):
            raise InputError(
                f"min_share is {min_share} for each of the sites of gateway {gateway}, which is "
                f"more than all its traffic. Give at most 1/{routes.max()}."
            )
        given = by_label("max_requests", max_requests, fleet.sites)
        caps = [checks.whole("max_requests", n, 1) for n in np.ravel(given) if n is not None]
        if len(caps) not in (0, len(fleet.sites)):
            raise InputError(
                f"max_requests is given for {len(caps)} of {len(fleet.sites)} sites. Give it for "
                "all or none, since a site with no cap would take all that spills over."
            )
        return cls(headroom, max_shift, min_share, np.array(caps, float) if caps else None)

    def applied(
        self,
        wanted: Array,
        held: Array,
        routes: Mask,
        room: Array,
        prices: Array,
        outlook: Outlook,
    ) -> Array:
        """Return the safe shares (N×J) closest to the `wanted` ones, or those if they are safe.

        `held` are the shares that `max_shift` holds in place, and `routes` those that may be used.
        Each site has `room` for so many MW, at the whole `prices` that the agent sees.
        """
        expected, at_loss, demand = outlook
        capped, shares, guard = self.max_requests is not None, wanted, None
        static = balanced(routes, demand, room)
        ceilings = np.maximum(wanted @ expected, [room * (1 - (self.headroom or 0)), room])
        if capped and self.headroom != 0:  # No gateway may depend on its part of one site's cap.
            shares = balanced(routes, demand, wanted @ demand)
        warm = (self.min_share is None) * (CAPPED_WARM_SHARE if capped else WARM_SHARE)
        shares = shares + warm * (static - shares) if warm else shares
        if not capped and self.headroom != 0:
            guard = LossGuard(static, at_loss, room, demand, ceilings[0])
            shares = guard.mended(shares, prices)

        def limited(shares: Array, max_shift: float) -> Array:
            floors = np.minimum(warm * static, shares)
            if self.min_share:
                floors = np.minimum(self.min_share + _MARGIN, 1 / routes.sum(axis=0)) * routes
            moved = np.maximum(held - shares, 0.0).sum(axis=0)
            fits = (shares @ demand <= ceilings[1] * (1 + 1e-9)).all()
            if fits and (moved <= max_shift + _MARGIN).all() and (shares >= floors).all():
                return shares
            budgets = np.maximum(max_shift - _MARGIN, np.maximum(held, floors).sum(axis=0) - 1)
            tiers = np.vstack([shares @ demand, ceilings])
            return _closest(shares, held, floors, budgets, routes, demand, tiers)

        shares = limited(shares, self.max_shift or (CAPPED_MAX_SHIFT if capped else MAX_SHIFT))
        if guard and self.max_shift is None and not guard.accepts(shares):
            shares = limited(guard.mended(shares, prices), 1.0)
        return shares if shares is wanted else exact_shares(shares)


def held_shares(last: Plan | None, fleet: Fleet, routes: Mask) -> Array:
    """Return the weights in force (N×J), less what an outage or a changed fleet takes away."""
    held = np.zeros(routes.shape)
    if last is None:
        return held
    _, sites, last_sites = np.intersect1d(fleet.sites, last.sites, return_indices=True)
    _, gateways, last_gateways = np.intersect1d(fleet.gateways, last.gateways, return_indices=True)
    held[np.ix_(sites, gateways)] = last.shares[np.ix_(last_sites, last_gateways)]
    return held * routes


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

    Each route has a share, and its falls below `held`, `shares` and `floors`. Each gateway has its
    excess over its budget for moves, and each site its excess over each row of `ceilings`.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    sites, gateways = np.nonzero(routes)
    count, unit = len(sites), demand.mean() or 1.0
    mw, route = demand / unit, np.arange(count)
    first_budget, first_ceiling = 3 * count, 3 * count + len(demand)
    every_row = np.arange(first_ceiling + ceilings.size)
    # Rows, columns and values. Each row has a variable for what it is missed by.
    entries: list[Any] = [
        (every_row, count + every_row, -1.0),
        *((kind * count + route, route, -1.0) for kind in range(3)),
        (first_budget + gateways, count + route, 1.0),
        *((first_ceiling + tier * len(shares) + sites, route, mw[gateways]) for tier in range(3)),
    ]
    rows, columns, values = np.hstack([np.broadcast_arrays(*entry) for entry in entries])
    sizes = mw + 0.01  # A gateway counts even where its demand is 0.
    prices = np.r_[
        np.zeros(2 * count),
        _OTHER_ROUTE_PRICE * sizes[gateways],
        _BROKEN_LIMIT_PRICE * np.r_[2 * sizes[gateways], sizes],
        np.repeat(_EXCESS_PRICES, len(shares)),
    ]
    solution = linprog(
        prices,
        A_ub=sparse.coo_array((values, (rows.astype(int), columns.astype(int)))),
        b_ub=np.r_[
            -held[routes], -shares[routes], -floors[routes], budgets, ceilings.ravel() / unit
        ],
        A_eq=sparse.coo_array((np.ones(count), (gateways, route)), (len(demand), len(prices))),
        b_eq=np.ones(len(demand)),
    )
    if not solution.success:
        raise SolverError(f"No weights were found within the limits: {solution.message}")
    closest = np.zeros(shares.shape)
    closest[routes] = np.where(solution.x[:count] < _MARGIN, 0.0, solution.x[:count])
    return closest
