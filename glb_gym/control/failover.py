"""Weights that still fit when any one site is lost, and the static weights to compare with."""

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.control.weights import normalised

_TINY = 1e-9
_TOLERANCE = 1.005
_ROUNDS = 50


def balanced(routes: Mask, demand: Array, room: Array) -> Array:
    """Return the shares (N×J) that load the sites in proportion to `room`, as far as routes allow.

    This is Sinkhorn's scaling. Every gateway weighs the sites alike, and uses all of its routes.
    """
    room, demand = (mw + _TINY * (mw.max() or 1.0) for mw in (room, demand))
    log_weights = np.where(routes, np.log(room)[:, None], -1e9)
    for _ in range(_ROUNDS):
        shares = normalised(np.exp(log_weights - log_weights.max(axis=0)) * routes)
        log_weights += np.log(room / (shares @ demand + _TINY * room))[:, None]
    return shares


def loads_after_loss(shares: Array, backups: Array, demand: Array) -> Array:
    """Return each site's load (rows) after the loss of each site (columns).

    A proxy divides a dead site's traffic among a gateway's other sites by their weights. Only if
    they have none does it turn to the weights of the `backups`.
    """
    weights = shares + _TINY * normalised(backups)
    others = weights.sum(axis=0) - weights
    loads = weights @ (demand / np.where(others > _TINY**2, others, np.inf)).T
    np.fill_diagonal(loads, 0.0)
    return loads


class LossGuard:
    """Keeps each site within its room after the loss of another, or else as static weights do.

    Args:
        static: N×J, the shares of `balanced`.
        demand: J, the MW at which a loss must be borne.
        room: N, the MW that each site can serve.
        high: J, the MW that must fit into `planned_room` while all sites are up.
    """

    def __init__(
        self, static: Array, demand: Array, room: Array, high: Array, planned_room: Array
    ) -> None:
        self._static, self._demand, self._high = static, demand, high
        self._backups = (static > 0) * room[:, None]
        rooms = np.column_stack([planned_room, np.tile(room[:, None], len(room))])
        self._ceilings = np.maximum(self._loads(static), rooms) * (1 + _TINY) + _TINY
        self._ceilings[:, 1:] *= _TOLERANCE

    def accepts(self, shares: Array) -> bool:
        """Tell whether no loss would put a site above its ceiling."""
        return bool(self._excess(shares).max() <= 1)

    def mended(self, shares: Array, prices: Array) -> Array:
        """Return shares that it accepts, near to these ones.

        One way there is to scale down the sites that would be overloaded, and the other to blend
        in the static weights. The sites' `prices` choose between the two.
        """
        scaled = shares
        for _ in range(_ROUNDS):
            if (excess := self._excess(scaled)).max() <= 1:
                break
            cuts = np.where(excess > 1, _TOLERANCE * excess**1.5, 1.0)
            scaled = normalised(scaled / cuts[:, None] + 1e-3 * self._static)
        return min(map(self._blended, (scaled, shares)), key=lambda s: prices @ s @ self._demand)

    def _blended(self, shares: Array) -> Array:
        blends = (shares + part * (self._static - shares) for part in np.linspace(0, 1, 21))
        return next(filter(self.accepts, blends), self._static)

    def _loads(self, shares: Array) -> Array:
        after_loss = loads_after_loss(shares, self._backups, self._demand)
        return np.column_stack([shares @ self._high, after_loss])

    def _excess(self, shares: Array) -> Array:
        return (self._loads(shares) / self._ceilings).max(axis=1)
