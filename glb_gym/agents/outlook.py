"""Shadow prices that would be best if the hours left were like the recent past."""

from typing import NamedTuple

import numpy as np

from glb_gym.agents.stand_ins import Tuning, stand_ins
from glb_gym.kernels import Array, hot_kernel, kernel
from glb_gym.model.fleet import Specs
from glb_gym.model.impact import impact, impact_slope
from glb_gym.model.objective import charge
from glb_gym.routing.cheapest import route_cheapest, shadow_priced
from glb_gym.routing.workspace import Workspace, new_workspace

# A search's state is 4×2×N, and starts from `new_search`.
LOGITS, RATES, GRADIENTS, HOURLY = range(4)
_LEAST_LOGIT = -9.0


class Outlook(NamedTuple):
    """What a search found, averaged over its later rounds."""

    shadow_prices: Array
    """2×N."""
    shares: Array
    """2×N: each site's share of μ, which is its shadow price without μ and H's slope."""
    excess: Array
    """2×N: how far each site ends above the worst ones' level, as a share of what is to come."""
    served: Array
    """N×L: MW in the last row, which is the present."""
    load: Array
    """N: mean MW over the hours left."""


def new_search(sites: int, *batch: int) -> Array:
    """Return the state of a search that has not begun."""
    search = np.zeros((*batch, 4, 2, sites))
    search[..., RATES, :, :] = 0.7
    return search


@kernel
def look_ahead(
    specs: Specs, tuning: Tuning, seen: Array, steps: int, footprints: Array, search: Array
) -> Outlook:
    """Re-solve for the shadow prices, given the rows `seen` so far of an episode's `steps`."""
    rows, hours = stand_ins(tuning, seen, footprints.shape[1], steps - len(seen), specs.step_hours)
    left = (steps - len(seen) + 1) / steps
    doubt = 1 + tuning.early_doubt / (len(seen) * specs.step_hours + 2)
    softness = tuning.softness * left**0.25 * doubt
    rounds = int(tuning.rounds) if len(seen) > 1 else 60
    weights = specs.mu * (1 - tuning.thrift * left)
    return _resolve(specs, weights, rows, hours, footprints, left, softness, rounds, search)


@kernel
def _resolve(
    specs: Specs,
    weights: Array,
    rows: Array,
    hours: Array,
    incurred: Array,
    left: float,
    softness: float,
    rounds: int,
    search: Array,
) -> Outlook:
    """Continue a search for the best prices of `rows`, which are the share `left` of an episode.

    It is entropic mirror ascent on the dual of that problem, plus `softness` times the entropy.
    """
    work = new_workspace(specs, specs.reach.shape[1])
    sites = len(specs.idle)
    hours_left = hours.sum()
    shares, prices, excess = np.empty((2, sites)), np.empty((2, sites)), np.empty((2, sites))
    projected, costs = np.empty((2, sites)), np.zeros(3)
    found = Outlook(
        np.zeros((2, sites)),
        np.zeros((2, sites)),
        np.zeros((2, sites)),
        np.zeros(work.served.shape),
        np.zeros(sites),
    )
    for done in range(rounds):
        for kind in range(2):
            total = 0.0
            for site in range(sites):
                shares[kind, site] = np.exp(search[LOGITS, kind, site])
                total += shares[kind, site]
            for site in range(sites):
                shares[kind, site] /= total
                slope = impact_slope(specs.curves[kind, site], search[HOURLY, kind, site])
                prices[kind, site] = weights[kind] * shares[kind, site] * slope
                projected[kind, site] = incurred[kind, site]
        _replay(specs, rows, hours, prices, work, costs, projected, found.load, done == rounds - 1)
        _climb(specs, projected, left / hours_left, shares, left, softness, search, excess)
        part = 1 / (rounds - rounds // 3) if done >= rounds // 3 else 0.0
        for site in range(sites):
            for kind in range(2):
                found.shadow_prices[kind, site] += part * prices[kind, site]
                found.shares[kind, site] += part * shares[kind, site]
                found.excess[kind, site] += part * excess[kind, site]
            for model in range(work.served.shape[1]):
                found.served[site, model] += part * work.served[site, model]
    return found


@hot_kernel
def _replay(
    specs: Specs,
    rows: Array,
    hours: Array,
    shadow_prices: Array,
    work: Workspace,
    costs: Array,
    footprints: Array,
    load: Array,
    keep_load: bool,
) -> None:
    """Route every row at these prices, and add what its hours bring to `footprints`."""
    per_hour = 1 / hours.sum() if keep_load else 0.0
    for row in range(len(rows)):
        if hours[row] > 0.0:
            shadow_priced(rows[row], shadow_prices, work.prices)
            route_cheapest(specs, rows[row], work)
            lasting = Specs(*specs[:-1], hours[row])  # As if the step took that long.
            charge(lasting, rows[row], work.served, 0.0, costs, footprints)
            for site in range(len(load) * keep_load):
                for model in range(work.served.shape[1]):
                    load[site] += work.served[site, model] * hours[row] * per_hour


@hot_kernel
def _climb(
    specs: Specs,
    projected: Array,
    per_hour: float,
    shares: Array,
    left: float,
    softness: float,
    search: Array,
    excess: Array,
) -> None:
    """Raise the shares of the sites that are headed for the worst impacts."""
    for kind in range(2):
        logits, rates, last, hourly = (
            search[LOGITS, kind],
            search[RATES, kind],
            search[GRADIENTS, kind],
            search[HOURLY, kind],
        )
        level = reach = centre = 0.0
        top = -np.inf
        for site in range(len(logits)):
            curve, footprint = specs.curves[kind, site], projected[kind, site] * per_hour
            hourly[site] += 0.3 * (footprint - hourly[site])
            excess[kind, site] = impact(curve, footprint)
            level += shares[kind, site] * excess[kind, site]
            reach += shares[kind, site] * impact_slope(curve, footprint) * footprint * left
            centre += shares[kind, site] * logits[site]
        for site in range(len(logits)):
            excess[kind, site] = (excess[kind, site] - level) / max(reach, 1e-200)
            gradient = min(max(excess[kind, site] - softness * (logits[site] - centre), -1e3), 1e3)
            # A share whose gradient keeps its sign speeds up, and one that overshoots slows down.
            rate = rates[site] * (0.5 if gradient * last[site] < 0 else 1.2)
            rates[site], last[site] = min(max(rate, 0.1), 1 / softness), gradient
            logits[site] += min(max(rates[site] * gradient, -1.0), 1.0)
            top = max(top, logits[site])
        for site in range(len(logits)):
            logits[site] = max(logits[site] - top, _LEAST_LOGIT)
