"""Slices of a batch of episodes, each with scratch space of its own, so that threads share none."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs import dynamics
from glb_gym.envs.actions import MODES
from glb_gym.envs.observations.base import Observation
from glb_gym.envs.observations.summary import Summarizer, update_means
from glb_gym.envs.permits import Permits
from glb_gym.envs.rewards import Reward
from glb_gym.envs.state import Episodes
from glb_gym.kernels import bound
from glb_gym.kernels.shapes import aligned, shapes_of
from glb_gym.model import Scenario
from glb_gym.routing.latency import new_transport, shorten_routes

NOT_FINITE = -1
LARGE_BATCH, _SMALL_FLEET = 512, 1024  # Episodes, and routes.
_SHARD_EPISODES = 2048

_NO_ROUTES, _NO_ACTIONS, _NO_REWARDS = np.empty((0, 0, 0)), np.empty((0, 0)), np.empty(0)


class Shard:
    """Calls the kernels for some episodes. It holds no state, and so can be built again.

    `observed` is the number of entries in an observation.
    """

    def __init__(
        self,
        scenario: Scenario,
        steps: int,
        episodes: Episodes,
        permits: Permits,
        reward: Reward,
        observer: Any,
        price_scale: float,
        observed: int,
    ) -> None:
        self._scenario, self._episodes, self._price_scale = scenario, episodes, price_scale
        fleet, size = scenario.fleet, len(episodes.first)
        # A large batch of a small fleet repays kernels that are compiled for that fleet's size.
        self._specializes = size >= LARGE_BATCH and scenario.allowed.size <= _SMALL_FLEET
        parameters = fleet.parameters._replace(budgets=fleet.parameters.budgets.copy())
        table = scenario.signals.table
        self._configuration = dynamics.Configuration(parameters, table, steps, permits)
        self._routers: dict[tuple[str, int], Callable[..., bool]] = {}
        self.modes: dict[str, Any] = {}
        self._transport = None if fleet.latency is None else new_transport(fleet.parameters)
        self._update_means, observer = None, observer.for_thread()
        if isinstance(observer, Summarizer):
            fixed = observer, fleet.parameters, episodes, steps
            self._update_means = bound(update_means, fixed, like=(_NO_ACTIONS,))
        energy = aligned(np.zeros(len(fleet.sites)))
        self._to_settle = self._configuration, episodes, reward, observer, energy
        self._observation_shape = size, observed

    @cached_property
    def _settle(self) -> Callable[..., Any]:
        """It is compiled when first needed, so that two processes can share out the kernels."""
        observations = np.empty(self._observation_shape, np.float32)
        return self._bind(dynamics.settle, self._to_settle, like=(observations, _NO_REWARDS))

    def mode(self, name: str) -> Any:
        """Return the constants and the scratch space of an action mode."""
        if name not in self.modes:
            mode = MODES[name].reader(self._scenario.fleet, self._price_scale)
            self.modes[name] = aligned(mode) if self._specializes else mode
        return self.modes[name]

    def step(
        self, mode: str, actions: Array, routes: Array, observations: Observation, rewards: Array
    ) -> int:
        """Fill the last three arrays; return how many episodes are finished, or NOT_FINITE."""
        kind = mode, actions.itemsize
        if kind not in self._routers:
            constants = self._configuration, self._episodes, self.mode(mode)
            self._routers[kind] = self._bind(dynamics.route, constants, like=(actions, _NO_ROUTES))
        if not self._routers[kind](actions, routes):
            return NOT_FINITE
        if self._transport is not None and len(routes):
            shorten_routes(self._transport, routes, self._gateway_limits(routes, mode))
        if self._update_means is not None:
            recalled = actions if MODES[mode].recalled else actions[:, :0]
            self._update_means(np.ascontiguousarray(recalled, np.float64))
        return self._settle(observations, rewards)

    def book(self, actions: Array, observations: Observation, rewards: Array) -> int:
        """Like `step`, for episodes whose loads have been set from outside."""
        if self._update_means is not None:
            self._update_means(actions)
        return self._settle(observations, rewards)

    def observe(self, observations: Observation) -> None:
        """Write the current observations."""
        self._settle(observations, _NO_REWARDS)

    def _bind(
        self, kernel: Callable[..., Any], constants: tuple[Any, ...], like: tuple[Any, ...]
    ) -> Callable[..., Any]:
        """Fix a kernel's constants, and if it pays their shapes and that of the next argument."""
        free = len(self._episodes.first), self._scenario.steps
        shapes = shapes_of((constants, like[0]), free) if self._specializes else None
        return bound(kernel, (shapes, constants), like)

    def _gateway_limits(self, routes: Array, mode: str) -> Array:
        """Return the most that each gateway may send. Only an allocation says whose is shed."""
        if MODES[mode].names_routes:
            return routes.sum(axis=1)
        episodes = self._episodes
        now = episodes.first + np.minimum(episodes.taken, self._configuration.steps - 1)
        return np.ascontiguousarray(self._scenario.signals.demand[now])


def split(size: int, threads: int) -> list[slice]:
    """Return a batch's shards: one for each thread, or more where that evens out their work."""
    count = 1 if threads == 1 else max(min(threads, size), size // _SHARD_EPISODES)
    return [slice(*ends) for ends in pairwise(np.linspace(0, size, count + 1).astype(int).tolist())]
