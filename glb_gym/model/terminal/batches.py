"""The terminal terms of B fleets at once, for a network that learns from their gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.kernels import hot_kernel
from glb_gym.model.impact import footprint_at, impact, impact_slope, impacts
from glb_gym.model.parameters import Parameters
from glb_gym.model.terminal import worst_site

KNEES, BUDGETS = slice(0, 2), slice(2, 4)  # The rows of `Hinges`, each for carbon and for water.
_REACH = 0.7  # How far the two tangents of an impact lie from a footprint, as a share of it.
_TINY = 1e-30


class Terms(NamedTuple):
    """The terms of B fleets of N sites.

    Attributes:
        mu: B×2×1.
        curves: B×2×N×(1 + 2·pieces).
        budgets: B×2×N, with 0 for none.
        overrun_prices: B×2×N, with 0 where there is no budget.
    """

    mu: Array
    curves: Array
    budgets: Array
    overrun_prices: Array


def stack_terms(fleets: Sequence[Parameters]) -> Terms:
    """Return the terms of fleets that have the same number of sites."""
    pieces = max(fleet.curves.shape[2] // 2 for fleet in fleets)
    curves = np.empty((len(fleets), *fleets[0].curves.shape[:2], 1 + 2 * pieces))
    budgets = np.full(curves.shape[:3], np.inf)
    for index, fleet in enumerate(fleets):
        repeats = [fleet.curves[..., -2:]] * (pieces - fleet.curves.shape[2] // 2)
        curves[index] = np.concatenate([fleet.curves, *repeats], axis=2)
        if len(fleet.budgets):
            budgets[index] = fleet.budgets
    curves[..., -2] += _TINY  # So that even a site of weight 0 reaches every impact somewhere.
    mu, prices = np.array([(f.mu, f.overrun_prices) for f in fleets]).swapaxes(0, 1)[..., None]
    budgeted = budgets < np.inf
    return Terms(mu.copy(), curves, np.where(budgeted, budgets, 0.0), prices * budgeted)


def in_dollars(sites: int) -> Terms:
    """Return the terms of one fleet with no budgets, whose footprints are its impacts in $."""
    none = np.zeros((1, 2, sites))
    return Terms(np.ones((1, 2, 1)), np.tile([1.0, 1.0, 0.0], (1, 2, sites, 1)), none, none)


def final_prices(
    terms: Terms, footprints: Array, hours: float, softness: float
) -> tuple[Array, Array, Array]:
    """Return the terminal cost's gradient, softened over the share `softness` of each footprint.

    It is share · slope + overrun · overrun price. These three factors are returned, each B×2×N.
    """
    hourly = footprints / hours + _TINY
    level = hinges(terms, hourly, hourly).judged[:, KNEES]
    shares = worst_site.closeness(hourly / level * (terms.mu > 0), softness)
    below, above = (impacts(terms.curves, level * (1 + side * softness)) for side in (-1, 1))
    slopes = terms.mu * (above - below) / (2 * softness * level)
    overruns = 0.5 + 0.5 * np.tanh((1 - terms.budgets / hourly) / softness)
    return shares, slopes, overruns


class Hinges(NamedTuple):
    """The terms near some footprints, as prices that rise at a threshold.

    An impact is taken as two of its tangents, which meet at a knee. They lie on either side of the
    footprint at which the site would be the worst, since only there does its slope count. A power
    keeps the one tangent at that footprint: its knee would move with the site, and never be met.

    Attributes:
        slopes: B×2×N, μ times the lower tangent's slope.
        rises: B×4×N, what a t or m³ costs more beyond the knee, or the budget. It is 0 for none.
        thresholds: B×4×N, the knees and the budgets, in t/h and m³/h.
        judged: B×4×N, the footprints that count against those: for a knee, the one that would tie
            with the worst site; for a budget, the site's own.
    """

    slopes: Array
    rises: Array
    thresholds: Array
    judged: Array


def hinges(terms: Terms, footprints: Array, hourly: Array) -> Hinges:
    """Return the hinges of `footprints` so far that seem headed for these `hourly` ones (B×2×N)."""
    episodes, _, sites = footprints.shape
    found = Hinges(np.empty(footprints.shape), *np.empty((3, episodes, 4, sites)))
    found.rises[:, BUDGETS], found.thresholds[:, BUDGETS] = terms.overrun_prices, terms.budgets
    found.judged[:, BUDGETS] = footprints
    _find_knees(terms, footprints, hourly, found)
    return found


@hot_kernel
def _find_knees(terms: Terms, footprints: Array, hourly: Array, found: Hinges) -> None:
    episodes, _, sites = footprints.shape
    for episode in range(episodes):
        for kind in range(2):
            curves, mu = terms.curves[episode, kind], terms.mu[episode, kind, 0]
            worst, hours = worst_site.worst_impact(curves, hourly[episode, kind], 1.0), 0.0
            for site in range(sites):
                curve = curves[site]
                tied = footprint_at(curve, worst)[0] + _TINY
                reach = _REACH if curve[0] == 1.0 else 0.0
                low, high = (1 - reach) * tied, (1 + reach) * tied
                gentle, steep = impact_slope(curve, low), impact_slope(curve, high)
                gap = impact(curve, low) - gentle * low - impact(curve, high) + steep * high
                found.slopes[episode, kind, site] = mu * gentle
                found.rises[episode, kind, site] = mu * (steep - gentle)
                found.thresholds[episode, kind, site] = gap / max(steep - gentle, _TINY)
                found.judged[episode, kind, site] = tied
                hours = max(hours, footprints[episode, kind, site] / tied)
            for site in range(sites):
                found.judged[episode, kind, site] *= hours
