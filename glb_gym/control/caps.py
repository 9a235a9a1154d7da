"""Caps on the requests that each route may hold, and the spill-over that they bring about."""

from typing import NamedTuple, Self

import numpy as np

from glb_gym.arrays import Array, Indices, Mask
from glb_gym.control.failover import balanced
from glb_gym.control.weights import normalised, whole_weights

_STEP = 8  # A site's weight over that of the next in order, so that it fills first.
_TOTAL = 10_000  # After a failure, nginx restores a weight by 1 with each request.
# nginx forgets the requests in flight at a reload, and a strict order would then flood the first
# site. So this cheapest part of the plan is weighted by size, and only the rest is in order.
_BY_SIZE = 2 / 3


class Caps(NamedTuple):
    """A proxy's two tiers: each route's part of the plan, and then of its site's spare capacity.

    Attributes:
        requests: 2×N×J, the most requests in flight.
        weights: 2×N×J, the weights among the routes of a tier that are not yet full.
        mw_each: N, the load that one request in flight stands for.
    """

    requests: Indices
    weights: Indices
    mw_each: Array

    @classmethod
    def of(
        cls,
        planned: Array,
        routes: Mask,
        high: Array,
        room: Array,
        max_requests: Array,
        order: Indices,
        min_share: float | None,
    ) -> Self:
        """Share out each site's `max_requests`, which stand for its `room` in MW.

        `planned` (N×J) are the plan's MW. The spare capacity goes to the gateways in proportion to
        their `high` demand. Within each tier, the sites fill in the given `order`.
        """
        spare = np.maximum(room - planned.sum(axis=1), 0.0)
        claims = balanced(routes, high, spare) * (high + 0.01 * (high.mean() or 1.0))
        parts = np.hstack([planned, normalised(claims.T).T * spare[:, None]])
        used = np.flatnonzero(parts.any(axis=1))
        whole = np.zeros(parts.shape, np.int64)
        whole[used] = whole_weights(parts[used].T, np.rint(max_requests[used]).astype(int)).T
        requests = np.array(np.hsplit(whole, 2))
        # Each gateway needs a first tier, even with no demand, and no site may go cold.
        spare_routes = requests[1] + routes
        idle = [(spare_routes[:, j].argmax(), j) for j in np.flatnonzero(~requests[0].any(axis=0))]
        cold = ~requests[0].any(axis=1) & requests[1].any(axis=1) & (min_share != 0)
        for site, gateway in idle + [(i, spare_routes[i].argmax()) for i in np.flatnonzero(cold)]:
            total = requests[:, site, gateway].sum()
            requests[:, site, gateway] = 1, max(total - 1, 0)

        planned, spare = requests[:, order]
        cheaper = planned.cumsum(axis=0) - planned
        by_size = (_BY_SIZE * planned.sum(axis=0) - cheaper).clip(0, planned)
        rest = np.array([planned > by_size, spare > 0])
        weights = rest * float(_STEP) ** (1 - np.minimum(rest.cumsum(axis=1), 9))
        weights[0] = normalised(by_size) + weights[0] / (2 * _STEP)
        weights = (_TOTAL * weights)[:, order.argsort()]
        floors = (min_share or 0) * weights[0].sum(axis=0)
        weights[0] = np.maximum(weights[0], floors * (requests[0] > 0))
        return cls(requests, np.ceil(weights).astype(np.int64), room / max_requests.clip(1e-9))

    @property
    def gateway_room(self) -> Array:
        """J: the MW that a gateway's caps hold in all. nginx refuses more; HAProxy queues it."""
        return self.mw_each @ self.requests.sum(axis=0)

    def routed(self, shares: Array, demand: Array) -> Array:
        """Return the MW on each route (N×J). What no cap has room for follows the `shares`."""
        sent = np.zeros(shares.shape)
        for requests, weights in zip(self.requests, self.weights, strict=True):
            ceilings = sent + requests * self.mw_each[:, None]
            for _ in range(len(shares)):
                waiting = (demand - sent.sum(axis=0)) * normalised(weights * (sent < ceilings))
                if waiting.max() <= 1e-12 * demand.max():
                    break
                sent = np.minimum(sent + waiting, ceilings)
        return sent + shares * np.maximum(demand - sent.sum(axis=0), 0.0)
