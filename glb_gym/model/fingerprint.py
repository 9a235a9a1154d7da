"""Short texts that tell a scenario's settings and traces apart."""

from hashlib import sha256
from typing import Any

import numpy as np

OPAQUE, VARYING = "#", "~"
"""What begins the hash of a value that is no single number, and of a trace that varies in time."""


def fingerprint(value: Any) -> str:
    """Return a setting as its number if it is just one, and otherwise as a hash.

    >>> fingerprint(np.full(3, 0.25)), fingerprint(np.arange(3))[0]
    ('0.25', '#')
    """
    if isinstance(value, np.ndarray):
        if (value != value.flat[0]).any() or value.dtype == bool:
            return OPAQUE + sha256(value.tobytes()).hexdigest()[:16]
        value = value.flat[0].item()
    if value is None or isinstance(value, int | float):
        return str(value).removesuffix(".0")
    return OPAQUE + sha256(repr(value).encode()).hexdigest()[:16]


def trace_fingerprint(trace: np.ndarray) -> str:
    """Return the fingerprint of a trace's one row if it never changes, and otherwise a hash."""
    if (trace == trace[0]).all():
        return fingerprint(trace[0])
    return VARYING + fingerprint(trace).removeprefix(OPAQUE)
