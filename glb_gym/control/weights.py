"""From MW on each route to shares, and from shares to whole weights."""

import numpy as np

from glb_gym.kernels import Array, Indices, Mask

_SHARE_STEPS = 2**40  # Multiples of a power of two add up to exactly 1, in any order.


def shares_of(allocation: Array, allowed: Mask, capacity: Array, used: Array) -> Array:
    """Return each gateway's shares (N×J), given the MW on each route and each site's capacity.

    A gateway that the allocation gives nothing follows the capacity that is left over at its
    sites, or else their whole capacity. If they are all down, it tries each of them equally.
    """
    spare = np.where(used < capacity * (1 - 1e-9), capacity - used, 0.0)
    weights = np.maximum(allocation, 0.0) * (allowed & (capacity > 0)[:, None])
    for fallback in (spare, capacity, np.ones(len(capacity))):
        weights = np.where(weights.any(axis=0), weights, allowed * fallback[:, None])
    return whole_weights(weights, _SHARE_STEPS) / _SHARE_STEPS


def whole_weights(weights: Array, total: int) -> Indices:
    """Round each column to whole numbers that sum to `total`, by largest remainders.

    Each is less than 1 away from its exact part of the total, and a zero stays zero.

    >>> whole_weights(np.array([[1.0], [1.0], [0.0], [1.0]]), 256).ravel().tolist()
    [86, 85, 0, 85]
    """
    exact = weights / weights.sum(axis=0) * total
    whole = np.floor(exact).astype(np.int64)
    remainders = np.where(weights > 0, exact - whole, -1.0)
    ranks = np.argsort(np.argsort(-remainders, axis=0, kind="stable"), axis=0)
    return whole + (ranks < total - whole.sum(axis=0))
