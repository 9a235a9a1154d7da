"""A batch of episodes, with all that no action affects worked out in advance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glb_gym.agents.learned.residual.inputs import Fleets, stack_fleets
from glb_gym.agents.learned.residual.tracking import (
    OUTLOOKS,
    SERIES,
    STATISTICS,
    Singles,
    energy_per_load,
    new_tracker,
    site_series,
    track,
)
from glb_gym.arrays import Array, Mask
from glb_gym.errors import InputError
from glb_gym.model import Fleet, Scenario
from glb_gym.model.signals import CAPACITY, PRICE
from glb_gym.training.action_repeat import steps_held


class EpisodeSource(NamedTuple):
    """A scenario from which to cut episodes.

    Attributes:
        fleet: Its fleet.
        series: T×5N, as `site_series` gives them.
        demand: T×J, MW.
    """

    fleet: Fleet
    series: Array
    demand: Array


def source_of(scenario: Scenario) -> EpisodeSource:
    """Prepare a scenario, with its history. Refuse one that the softened simulator cannot state."""
    fleet, parameters = scenario.fleet, scenario.fleet.parameters
    beyond = {
        "several model sizes": len(fleet.models) > 1,
        "a quality penalty": parameters.penalty.any(),
        "a site whose load draws no power": not parameters.energy.all(),
    }
    for what in (what for what, has in beyond.items() if has):
        raise InputError(
            f"{scenario.name} has {what}, which backpropagation cannot train on. Set variety = "
            'true to train on simpler fleets made from its traces, or use algorithm = "ppo".'
        )
    return EpisodeSource(fleet, site_series(fleet, scenario.timeline), scenario.timeline.demand)


class Window(NamedTuple):
    """An episode that begins at step `start` of a `source`, and knows `history` steps before."""

    source: EpisodeSource
    start: int
    history: int


class Batch(NamedTuple):
    """B episodes of T steps, in each of which the network decides D times.

    Attributes:
        fleets: Their fleets.
        allowed: B×N×J.
        unserved_prices: B, $/MWh, with infinity where all demand can and must be served.
        step_hours: The length of a step.
        history_hours: B.
        decisions: The D steps at which the network decides, and then T.
        statistics: D×B×STATISTICS×5×N.
        outlooks: B×T×(OUTLOOKS·3)×N. The first three are the $, t and m³ of a MWh.
        capacity: B×T×N, MW.
        demand: B×T×J, MW.
        idle_costs: D×B×3×N, the same three for the idle power from a decision to the next.
    """

    fleets: Fleets
    allowed: Mask
    unserved_prices: Array
    step_hours: float
    history_hours: Array
    decisions: list[int]
    statistics: Singles
    outlooks: Singles
    capacity: Singles
    demand: Singles
    idle_costs: Array


def new_batch(windows: Sequence[Window], steps: int, hold_hours: float) -> Batch:
    """Return windows of fleets of one shape as a batch. A decision lasts up to `hold_hours`."""
    fleets = [window.source.fleet for window in windows]
    (sites, gateways), step_hours = fleets[0].allowed.shape, fleets[0].step_hours
    decisions = [0]
    while decisions[-1] < steps:
        decisions.append(decisions[-1] + steps_held(decisions[-1], steps, hold_hours / step_hours))
    wanted = np.isin(np.arange(steps), decisions)
    episodes, count = len(windows), len(decisions) - 1

    statistics = np.empty((episodes, count, STATISTICS, SERIES * sites), np.float32)
    outlooks = np.empty((episodes, steps, OUTLOOKS, 3 * sites), np.float32)
    capacity = np.empty((episodes, steps, sites), np.float32)
    demand = np.empty((episodes, steps, gateways), np.float32)
    idle_costs = np.zeros((count, episodes, 3, sites))
    for episode, (source, start, history) in enumerate(windows):
        known, reports = source.series[start - history : start + steps], statistics[episode]
        track(new_tracker(sites), known, 0, step_hours, steps, wanted, reports, outlooks[episode])
        series, parameters = known[history:].reshape(steps, SERIES, sites), source.fleet.parameters
        capacity[episode], demand[episode] = series[:, CAPACITY], source.demand[start:][:steps]
        if parameters.idle.any():
            as_load = parameters.idle * parameters.resource[0] / energy_per_load(source.fleet)
            costs = series[:, PRICE:CAPACITY] * series[:, None, CAPACITY] * as_load * step_hours
            idle_costs[:, episode] = np.add.reduceat(costs, decisions[:-1])
    by_decision = statistics.reshape(episodes, count, STATISTICS, SERIES, sites).swapaxes(0, 1)
    return Batch(
        fleets=stack_fleets(fleets),
        allowed=np.array([fleet.allowed for fleet in fleets]),
        unserved_prices=np.array([fleet.parameters.unserved_price for fleet in fleets]),
        step_hours=step_hours,
        history_hours=np.array([window.history * step_hours for window in windows]),
        decisions=decisions,
        statistics=np.ascontiguousarray(by_decision),
        outlooks=outlooks.reshape(episodes, steps, -1, sites),
        capacity=capacity,
        demand=demand,
        idle_costs=idle_costs,
    )
