"""Values as JSON's types, for every file that holds JSON."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

_NOT_FINITE = "$float"


def plain(value: Any, other: Callable[[Any], Any] = str) -> Any:
    """Turn a value into JSON's types. `other` gives a form to what has none, or refuses it.

    Arrays and tuples become lists, this package's dataclasses tables, and times ISO text.

    >>> plain({1: (0.5, math.inf)})
    {'1': [0.5, {'$float': 'inf'}]}
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if is_dataclass(value) and type(value).__module__.startswith("glb_gym."):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item, other) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, other) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {_NOT_FINITE: str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else other(value)


def restored(value: Any) -> Any:
    """Put back the infinities and NaNs that `plain` spelled out."""
    if isinstance(value, dict):
        if value.keys() == {_NOT_FINITE}:
            return float(value[_NOT_FINITE])
        return {key: restored(item) for key, item in value.items()}
    return [restored(item) for item in value] if isinstance(value, list) else value
