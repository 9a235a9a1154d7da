"""The dual re-solve: shadow prices that would be best if the hours left were like some samples.

It continues a mirror ascent on that problem's dual. docs/reference/algorithms.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.kernels import hot_kernel, inline
from glb_gym.kernels.simd import chunks, load, store, sum_of
from glb_gym.model import Fleet, terminal
from glb_gym.model.objective import add_footprints
from glb_gym.model.parameters import Parameters, server_energy, site_load
from glb_gym.model.terminal.term import Pace
from glb_gym.routing.cheapest import Router, add_shadow_prices, route_cheapest
from glb_gym.solvers.samples import Samples, Tuning

_FIRST_ROUNDS = 60


class Position(NamedTuple):
    """Where an episode stands.

    Attributes:
        footprints: 2×N, so far.
        previous: N, the last step's loads, or None if they do not count.
    """

    footprints: Array
    previous: Array | None = None


class Solution(NamedTuple):
    """The mean of an ascent's later rounds.

    Attributes:
        shadow_prices: 2×N, in $/t and $/m³.
        shares: For each of the ascent's logits, its share of its term's weight.
        excess: The same for how far its footprint ends too high, as a share of what is to come.
        served: N×L, MW in the present step.
        load: N, mean MW over the hours left, in the last round.
    """

    shadow_prices: Array
    shares: Array
    excess: Array
    served: Array
    load: Array


class _Round(NamedTuple):
    """Scratch space for one round.

    Attributes:
        shadow_prices: 2×N, those on trial.
        seen: What the ascent saw: shares, then excess.
        served: N×L, one row's loads.
        energy: N, one row's energy.
        footprints: 2×N, at the episode's end.
    """

    shadow_prices: Array
    seen: Array
    served: Array
    energy: Array
    footprints: Array


def new_ascent(fleet: Fleet, *batch: int) -> Array:
    """Return the state of a re-solve that has not begun."""
    return terminal.new_ascent(fleet.parameters, 0.7, *batch)


def resolve(
    fleet: Fleet, router: Router, tuning: Tuning, samples: Samples, now: Position, ascent: Array
) -> Solution:
    """Re-solve for the shadow prices, and move the `ascent` on.

    The `router` must count the share of the switching cost that the samples were made for.
    """
    warm_up = 1 + tuning.warm_up / (samples.hours_known + 2)
    temperature = tuning.temperature * samples.left**0.25 * warm_up
    pace = Pace(
        temperature=temperature,
        left=samples.left,
        smoothing=0.3,
        faster=1.2,
        slower=0.5,
        least_step=0.1,
        most_step=1 / temperature if temperature else np.inf,
        most_gradient=1e3,
        span=9.0,
    )
    rounds = int(tuning.rounds) if samples.left < 1 else _FIRST_ROUNDS
    markdown = 1 - tuning.shrinkage * samples.left
    sites, logits, loads = len(fleet.sites), ascent.shape[1:], fleet.parameters.energy.shape
    if now.previous is None:
        now = now._replace(previous=np.full(sites, np.inf))
    mean = Solution(*map(np.zeros, [(2, sites), logits, logits, loads, (sites,)]))
    scratch = _Round(*map(np.zeros, [(2, sites), (2, *logits), loads, (sites,), (2, sites)]))
    _ascend(router, fleet.parameters, samples, now, pace, markdown, rounds, ascent, scratch, mean)
    return mean


@hot_kernel
def _ascend(
    router: Router,
    parameters: Parameters,
    samples: Samples,
    now: Position,
    pace: Pace,
    markdown: float,
    rounds: int,
    ascent: Array,
    trial: _Round,
    mean: Solution,
) -> None:
    """Take rounds of entropic mirror ascent, and put the mean of the last two thirds in `mean`."""
    per_hour = samples.left / sum_of(samples.hours)
    for done in range(rounds):
        part = 1 / (rounds - rounds // 3) if done >= rounds // 3 else 0.0
        terminal.set_ascent_prices(parameters, ascent, trial.seen[0], trial.shadow_prices)
        _scale(trial.shadow_prices, markdown)
        _replay(router, parameters, samples, now, trial, mean, part, done == rounds - 1)
        _scale(trial.footprints, per_hour)
        terminal.ascend(parameters, trial.footprints, pace, ascent, trial.seen)
        _add_part(mean.shadow_prices, trial.shadow_prices, part)
        _add_part(mean.shares, trial.seen[0], part)
        _add_part(mean.excess, trial.seen[1], part)


@inline
def _replay(
    router: Router,
    parameters: Parameters,
    samples: Samples,
    now: Position,
    trial: _Round,
    mean: Solution,
    part: float,
    last: bool,
) -> None:
    """Route every row at the trial prices, and add up the footprints at the episode's end.

    The present step's loads are this `part` of the mean's, and the `last` round sets its load.
    """
    tariff, served, per_hour = router.tariff, trial.served, 1 / sum_of(samples.hours)
    for first in chunks(trial.footprints.size):
        store(trial.footprints, first, load(now.footprints, first))
    for sample, hours in enumerate(samples.hours):
        if hours <= 0.0:
            continue
        row, present = samples.rows[sample], sample == samples.present
        add_shadow_prices(tariff.rates, samples.routed[sample], trial.shadow_prices, tariff.prices)
        for site in range(len(tariff.previous)):
            tariff.previous[site] = now.previous[site] if present else site_load(served, site)  # type: ignore[index]
            tariff.rise_prices[site] = samples.rise_prices[sample, site]
        route_cheapest(router, parameters, row, served)
        server_energy(parameters, row, served, hours, trial.energy)
        add_footprints(trial.footprints, trial.energy, row)
        if present:
            _add_part(mean.served, served, part)
        if last:
            for site in range(len(mean.load)):
                mean.load[site] += site_load(served, site) * hours * per_hour


@inline
def _scale(values: Array, factor: float) -> None:
    for first in chunks(values.size):
        store(values, first, load(values, first) * factor)


@inline
def _add_part(mean: Array, values: Array, part: float) -> None:
    for row in range(mean.shape[0]):
        for column in range(mean.shape[1]):
            mean[row, column] += part * values[row, column]
