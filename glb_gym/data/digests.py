"""Digests of scenarios that survive rounding.

Generated and derived traces differ in their last bits between processors and versions of NumPy,
so a hash of their bytes would refuse honest data. A digest is a sum of all the values under
fixed pseudo-random weights. Single precision's rounding moves it by about 1e-7, and one hour's
price that is 0.1% off by about 1e-5.
"""

import hashlib
import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from glb_gym.model import Impact, Scenario

TOLERANCE = 3e-6

_TRACES = ("price", "carbon", "water", "offsite_water", "demand", "capacity", "pue")
# Stored digests cover these keywords and no later one, so these lists never change.
_SETTINGS = (
    *("allowed", "nearest", "latency", "max_latency", "switching_cost", "step_minutes"),
    *("mu_carbon", "mu_water", "carbon_price", "water_price", "carbon_impact", "water_impact"),
    *("models", "idle_power", "dynamic_power", "right_sizing", "unserved_price"),
)


def numeric_digest(scenario: Scenario, also: Iterable[str] = ()) -> float:
    """Return the digest of the traces, the history, the settings and the keywords `also`."""
    digest = 0.0
    for name, value in _quantities(scenario, also):
        values = np.arcsinh(np.asarray(value, np.float64)).ravel()  # Large values count by ratio.
        digest += float(_weights(name, values.size) @ values) / values.size**0.5
    return digest


def short_digest(splits: Mapping[str, Sequence[Scenario]], *more: float) -> str:
    """Return eight letters for some scenarios and numbers, which other machines repeat.

    Every keyword counts but the labels. Arrays count in one sum, to a ten-thousandth of their size.
    """
    texts, total, keywords = [repr(more)], 0.0, inspect.signature(Scenario).parameters
    for split, scenarios in splits.items():
        for scenario in (part for whole in scenarios for part in (whole, whole.history) if part):
            for name, value in scenario.arguments().items():
                if _is_default(value, keywords[name].default):
                    continue  # So a keyword that a later release adds changes no digest.
                if isinstance(value, np.ndarray):
                    texts.append(f"{split} {name} {value.shape}")
                    values = np.nan_to_num(value.astype(float).ravel(), posinf=-1)
                    size = np.linalg.norm(values) or 1.0
                    values = np.append(values / size, np.log(size))
                    total += _weights(f"{len(texts)} {name}", values.size) @ values
                elif name not in ("name", "sources", "history"):
                    texts.append(repr(value))
    return hashlib.sha256(f"{texts} {total:z.4f}".encode()).hexdigest()[:8]


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(default, int | float):
        return isinstance(value, int | float | np.ndarray) and bool(np.all(value == default))
    return value is default


def _quantities(scenario: Scenario, also: Iterable[str]) -> Iterator[tuple[str, Any]]:
    for name in dict.fromkeys([*_TRACES, *_SETTINGS, *also]):
        value = getattr(scenario, name)
        if isinstance(value, Impact):
            parts = value.weight, value.exponent, value.breakpoints, value.slopes
            yield name, np.concatenate([np.ravel(part) for part in parts])
        elif name == "models":
            yield name, [(model.energy, model.resource, model.penalty) for model in value]
        elif value is not None:
            yield name, value
    if scenario.history is not None:
        yield from ((f"history {name}", getattr(scenario.history, name)) for name in _TRACES)


def _weights(name: str, count: int) -> np.ndarray:
    """Return weights of either sign, from 0.5 to 1.5 in size, that no library's version affects."""
    draws = np.frombuffer(hashlib.shake_128(name.encode()).digest(2 * count), "<i2") / 2**15
    return draws + np.copysign(0.5, draws)
