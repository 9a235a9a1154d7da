"""Slices of a batch of episodes, each with scratch space of its own, so that threads share none."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from glb_gym.envs import dynamics, summary
from glb_gym.envs.actions import new_mode
from glb_gym.envs.observations import Observation
from glb_gym.envs.rewards import Reward
from glb_gym.envs.state import Episodes
from glb_gym.kernels import Array, bound
from glb_gym.kernels.shapes import shapes_of
from glb_gym.model import Scenario
from glb_gym.routing.latency import new_transport, shorten_routes

NOT_FINITE = -1
_LARGE_BATCH, _SMALL_FLEET = 512, 1024  # Episodes, and routes.

_NO_ROUTES, _NO_ACTIONS, _NO_REWARDS = np.empty((0, 0, 0)), np.empty((0, 0)), np.empty(0)


class Shard:
    """Calls the kernels for some episodes. It holds no state, and so can be built again."""

    def __init__(
        self,
        scenario: Scenario,
        steps: int,
        episodes: Episodes,
        reward: Reward,
        observer: Any,
        price_scale: float,
    ) -> None:
        self._scenario, self._episodes, self._price_scale = scenario, episodes, price_scale
        fleet = scenario.fleet
        self._configuration = dynamics.Configuration(
            fleet.parameters, scenario.signals.table, steps
        )
        self._routers: dict[str, Callable[..., bool]] = {}
        self.modes: dict[str, Any] = {}
        self._transport = None if fleet.latency is None else new_transport(fleet.parameters)
        self._update_means = None
        if isinstance(observer, summary.Summarizer):
            observer = observer._replace(
                impacts=observer.impacts.copy(), costs=observer.costs.copy()
            )
            fixed = observer, fleet.parameters, episodes, steps
            self._update_means = bound(summary.update_means, fixed, like=(_NO_ACTIONS,))
        constants = self._configuration, episodes, reward, observer, np.empty(len(fleet.sites))
        outputs = _NO_ACTIONS.astype(np.float32), _NO_REWARDS
        self._settle = bound(dynamics.settle, self._with_shapes(constants), like=outputs)

    def mode(self, name: str) -> Any:
        """Return the constants and the scratch space of an action mode."""
        if name not in self.modes:
            self.modes[name] = mode = new_mode(self._scenario.fleet, name, self._price_scale)
            constants = self._configuration, self._episodes, mode
            self._routers[name] = bound(
                dynamics.route, self._with_shapes(constants), like=(_NO_ACTIONS, _NO_ROUTES)
            )
        return self.modes[name]

    def step(
        self, mode: str, actions: Array, routes: Array, observations: Observation, rewards: Array
    ) -> int:
        """Fill the last three arrays; return how many episodes are finished, or NOT_FINITE."""
        if mode not in self._routers:
            self.mode(mode)
        if not self._routers[mode](actions, routes):
            return NOT_FINITE
        if self._transport is not None and len(routes):
            shorten_routes(self._transport, routes, self._gateway_limits(routes, mode))
        if self._update_means is not None:
            self._update_means(
                actions if mode in ("price", "dual") else np.empty((len(actions), 0))
            )
        return self._settle(observations, rewards)

    def book(self, actions: Array, observations: Observation, rewards: Array) -> int:
        """Like `step`, for episodes whose loads have been set from outside."""
        if self._update_means is not None:
            self._update_means(actions)
        return self._settle(observations, rewards)

    def observe(self, observations: Observation) -> None:
        """Write the current observations."""
        self._settle(observations, _NO_REWARDS)

    def _with_shapes(self, constants: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
        """A large batch of a small fleet repays kernels that are compiled for that fleet's size."""
        size, scenario = len(self._episodes.first), self._scenario
        pays = size >= _LARGE_BATCH and scenario.allowed.size <= _SMALL_FLEET
        return shapes_of(constants, free=(size, scenario.steps)) if pays else None, constants

    def _gateway_limits(self, routes: Array, mode: str) -> Array:
        """Return the most that each gateway may send. Only an allocation says whose is shed."""
        if mode.endswith("allocation"):
            return routes.sum(axis=1)
        episodes = self._episodes
        now = episodes.first + np.minimum(episodes.taken, self._configuration.steps - 1)
        return np.ascontiguousarray(self._scenario.signals.demand[now])


def in_threads(work: list[Callable[[], int]]) -> list[int]:
    """Do the first piece of work here and each other one in a thread, and return their results."""
    others = [_pool(os.getpid(), len(work) - 1).submit(piece) for piece in work[1:]]
    try:
        first = work[0]()
    finally:  # Even on Ctrl-C, no thread may go on writing to the episodes.
        rest = [other.result() for other in others]
    return [first, *rest]


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked child has none of its parent's threads, so each process has pools of its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="glb-gym")
