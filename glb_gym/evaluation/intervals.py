"""A mean gap with a 95% interval that allows for few seeds, and for windows that are alike.

The interval is Student's t. Its variance comes from the cosine transform of the windows' gaps, in
the order of time. Neighbouring windows share a season, which shows in the slowest waves, so a few
of those alone give a second estimate (the equal-weighted cosine estimator), and the wider interval
stands. The seeds have an interval of their own, and the two add in quadrature.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array


class Estimate(NamedTuple):
    """A value, and how far it may be from the truth.

    Attributes:
        value: NaN if there is none.
        errors: For each source of chance, numbers that scatter as its part of the value's error
            does. Estimates that share a source are paired. With no source there is no interval.
    """

    value: float
    errors: dict[tuple[str, str], Array]

    def columns(self, name: str, least: float = -math.inf) -> dict[str, Any]:
        """Return the value and its interval's ends. From above, the interval stops at `least`."""
        margins = [_margin(kind, errors) for (kind, _), errors in self.errors.items()]
        margin = math.hypot(*margins) if margins and math.isfinite(self.value) else math.nan
        low = max(self.value - margin, least) if self.value >= least else self.value - margin
        return {name: self.value, f"{name}_low": low, f"{name}_high": self.value + margin}

    def less(self, other: "Estimate") -> "Estimate":
        """Return the paired difference."""
        return Estimate(self.value - other.value, _combined([(1, self), (-1, other)]))


MISSING = Estimate(math.nan, {})


def mean_gap(agent: str, gaps: Array, period: str = "") -> Estimate:
    """Average a seeds × windows table over seeds, then windows. NaN is a run that was not made.

    `period` names the stretch of time that the windows divide.
    """
    if not gaps.size:
        return MISSING
    by_window = np.nanmean(gaps, axis=0)
    if not np.isfinite(by_window).all():
        return Estimate(float(by_window.mean()), {})
    # Where a window has one seed, the windows' scatter already holds the seeds'.
    offsets = (gaps - by_window)[:, seeds_per_window(gaps) > 1]
    by_seed = np.array([np.nanmean(row) for row in offsets if not np.isnan(row).all()])
    samples = {("windows", period): by_window, ("seeds", agent): by_seed}
    errors = {source: _waves(sample) for source, sample in samples.items() if len(sample) > 1}
    return Estimate(float(by_window.mean()), errors)


def geometric_mean(gaps: list[Estimate], weights: list[float]) -> Estimate:
    """Return a weighted geometric mean, with its errors to first order."""
    terms = [(weight / sum(weights), gap) for weight, gap in zip(weights, gaps, strict=True)]
    # Rounding may put the optimum's own gap just below zero.
    value = math.prod(max(gap.value, 0.0) ** share for share, gap in terms)
    slopes = [(value and share * value / gap.value, gap) for share, gap in terms]
    return Estimate(value, _combined(slopes))


def seeds_per_window(gaps: Array) -> Array:
    """Count the runs in each column of a seeds × windows table."""
    return np.sum(~np.isnan(gaps), axis=0)


def _waves(sample: Array) -> Array:
    """Return the cosine transform, slowest wave first, on the scale of the mean's error."""
    from scipy.fft import dct

    return dct(sample, norm="ortho")[1:] / math.sqrt(len(sample))


def _combined(terms: Iterable[tuple[float, Estimate]]) -> dict[tuple[str, str], Array]:
    """Return the errors of a weighted sum. Samples of unequal sizes keep the waves they share."""
    sums: dict[tuple[str, str], Array] = {}
    for weight, estimate in terms:
        for source, errors in estimate.errors.items():
            earlier = sums.get(source, np.zeros_like(errors))
            sums[source] = earlier[: len(errors)] + weight * errors[: len(earlier)]
    return sums


def _margin(kind: str, errors: Array) -> float:
    from scipy.special import stdtrit

    slow = max(round(0.4 * (len(errors) + 1) ** (2 / 3)), 2)
    estimates = [errors, errors[:slow]] if kind == "windows" else [errors]
    return max(float(stdtrit(len(e), 0.975)) * math.sqrt(np.mean(e**2)) for e in estimates)
