"""Impact functions H: the harm that a site's mean hourly footprint does there."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glb_gym.arrays import Array
from glb_gym.errors import ScenarioError
from glb_gym.kernels import hot_kernel, inline
from glb_gym.model.checks import floats, names_in, spread


@dataclass(frozen=True)
class Impact:
    """H_i(x) = weight_i · x^exponent_i, or weight_i times a convex piecewise-linear curve.

    x is a site's mean hourly footprint, in t/h or m³/h. `weight` and `exponent` are one number or
    one per site. A curve starts at the origin, rises by `slopes[0]` up to `breakpoints[0]`, then by
    `slopes[1]`, and so on. Give one curve, or one row per site.

    Example:
        >>> Impact.through([(1, 1), (2, 6)]) == Impact(breakpoints=[1], slopes=[1, 5])
        True
    """

    weight: Any = 1.0
    exponent: Any = 1.0
    breakpoints: Any = ()
    slopes: Any = (1.0,)

    def __post_init__(self) -> None:
        if any(names_in(part, axis=0) for part in vars(self).values()):
            raise ScenarioError(
                "An impact does not know the sites' names, so it cannot read labels. Put the "
                "values in the sites' order, as weight.loc[sites].to_numpy() does."
            )
        weight = floats("An impact's weight", self.weight, 0.0)
        exponent = floats("An impact's exponent", self.exponent)
        breakpoints = floats("An impact's breakpoints", self.breakpoints)
        slopes = floats("An impact's slopes", self.slopes)
        if (exponent < 1).any():
            raise ScenarioError(
                f"An impact with exponent {exponent.min():g} is not convex and increasing. "
                "Use an exponent of at least 1."
            )
        _check_curve(breakpoints, slopes)
        if breakpoints.size and (exponent != 1).any():
            raise ScenarioError("An impact takes an exponent or breakpoints, not both. Drop one.")
        checked = weight, exponent, breakpoints, slopes
        for name, array in zip(list(vars(self)), checked, strict=True):
            object.__setattr__(self, name, _nested_tuple(array.tolist()))

    @classmethod
    def through(cls, points: ArrayLike, weight: ArrayLike = 1.0) -> "Impact":
        """Return the curve from the origin through (footprint, impact) points, and straight on."""
        table = floats("An impact's points", points)
        if table.ndim != 2 or table.shape[1] != 2 or not table.any():
            raise ScenarioError("An impact's points must be (footprint, impact) pairs.")
        if table[0].any():
            table = np.vstack([[0.0, 0.0], table])
        run, rise = np.diff(table, axis=0).T
        if (run <= 0).any():
            raise ScenarioError(
                "An impact starts at (0, 0), and its footprints must rise from there."
            )
        return cls(weight=weight, breakpoints=table[1:-1, 0], slopes=rise / run)

    def times(self, factors: ArrayLike) -> "Impact":
        """Return this impact with its weight multiplied by one factor, or by one per site."""
        return replace(self, weight=np.multiply(self.weight, factors))

    def curves(self, name: str, sites: int, pieces: int) -> Array:
        """Return one row per site for the kernels: the exponent, then (slope, intercept) pairs."""
        slopes, breakpoints = np.array(self.slopes), np.array(self.breakpoints)
        if any(part.ndim == 2 and len(part) != sites for part in (slopes, breakpoints)):
            raise ScenarioError(f"{name} must have one curve, or one per site ({sites}).")
        slopes = spread(f"{name}'s weight", self.weight, (sites,))[:, None] * slopes
        intercepts = np.zeros_like(slopes)
        intercepts[:, 1:] = -np.cumsum(np.diff(slopes) * breakpoints, axis=1)
        piece = np.minimum(np.arange(pieces), slopes.shape[1] - 1)
        rows = np.empty((sites, 1 + 2 * pieces))
        rows[:, 0] = spread(f"{name}'s exponent", self.exponent, (sites,))
        rows[:, 1::2], rows[:, 2::2] = slopes[:, piece], intercepts[:, piece]
        if not np.isfinite(rows).all():
            raise ScenarioError(f"{name}'s weight and slopes are too large. Use smaller units.")
        return rows


def _check_curve(breakpoints: Array, slopes: Array) -> None:
    ranks = {breakpoints.ndim, slopes.ndim}
    if not ranks <= {1, 2} or slopes.shape[-1] != breakpoints.shape[-1] + 1:
        raise ScenarioError("An impact's curve needs a list of slopes, one more than breakpoints.")
    if (np.diff(breakpoints, prepend=0.0) <= 0).any():
        raise ScenarioError("An impact's breakpoints must be positive and in rising order.")
    falls = np.diff(slopes, prepend=0.0) < -1e-12 * np.abs(slopes)
    if falls.any() or (slopes[..., -1] <= 0).any():
        raise ScenarioError(
            f"An impact with slopes {slopes.tolist()} is not convex and increasing. Slopes must "
            "start at 0 or more, never fall, and end above 0."
        )


def _nested_tuple(value: Any) -> Any:
    return tuple(map(_nested_tuple, value)) if isinstance(value, list) else value


@inline
def impact(curve: Array, footprint: float) -> float:
    """Return H(footprint) for one row of `Impact.curves`."""
    if curve[0] != 1.0:
        return curve[1] * max(footprint, 0.0) ** curve[0]
    value = curve[1] * footprint
    for piece in range(3, len(curve), 2):
        value = max(value, curve[piece] * footprint + curve[piece + 1])
    return value


@inline
def impact_slope(curve: Array, footprint: float) -> float:
    """Return H's slope just above `footprint`."""
    if curve[0] != 1.0:
        return curve[1] * curve[0] * max(footprint, 0.0) ** (curve[0] - 1.0)
    best = 1
    for piece in range(3, len(curve), 2):
        if curve[piece] * footprint + curve[piece + 1] >= curve[best] * footprint + curve[best + 1]:
            best = piece
    return curve[best]


@inline
def footprint_at(curve: Array, level: float) -> tuple[float, float]:
    """Return the largest footprint whose impact is at most `level`, and H's slope there."""
    footprint, slope = np.inf, 0.0
    if curve[0] != 1.0 and curve[1] > 0.0:
        footprint = (level / curve[1]) ** (1.0 / curve[0])
        return footprint, impact_slope(curve, footprint)
    for piece in range(1, len(curve), 2):
        if curve[piece] > 0.0 and (level - curve[piece + 1]) / curve[piece] <= footprint:
            footprint, slope = (level - curve[piece + 1]) / curve[piece], curve[piece]
    return footprint, slope


@inline
def footprint_at_slope(curve: Array, slope: float) -> float:
    """Return the footprint up to which H is less steep than `slope`. It must begin less steep."""
    if curve[0] != 1.0:
        return (slope / (curve[1] * curve[0])) ** (1.0 / (curve[0] - 1.0))
    for piece in range(3, len(curve), 2):
        if curve[piece] >= slope:
            return (curve[piece - 1] - curve[piece + 1]) / (curve[piece] - curve[piece - 2])
    return np.inf


def impacts(curves: Array, footprints: Array) -> Array:
    """Return H at hourly footprints of shape …×2×N."""
    lines = curves[..., 1::2] * np.maximum(footprints, 0.0)[..., None] ** curves[..., :1]
    return (lines + curves[..., 2::2]).max(axis=-1)


def impacts_and_slopes(curves: Array, footprints: Array) -> tuple[Array, Array]:
    """Return H and its slope at 2×N hourly footprints."""
    values, slopes = np.empty(footprints.shape), np.empty(footprints.shape)
    _evaluate(curves, footprints, values, slopes)
    return values, slopes


@hot_kernel
def _evaluate(curves: Array, footprints: Array, values: Array, slopes: Array) -> None:
    for kind in range(2):
        for site in range(footprints.shape[1]):
            values[kind, site] = impact(curves[kind, site], footprints[kind, site])
            slopes[kind, site] = impact_slope(curves[kind, site], footprints[kind, site])
