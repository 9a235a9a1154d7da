"""The native Gymnasium vector env."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from glb_gym.aliases import keep_released_names
from glb_gym.envs.observations import Observation
from glb_gym.envs.settings import ScenarioSource, Settings, known_options
from glb_gym.envs.simulator import Simulator, reset_options
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import EpisodeError, InputError
from glb_gym.kernels import Array
from glb_gym.model import Forecast, checks


class EquityGLBVectorEnv(VectorEnv):
    """`num_envs` episodes of `EquityGLBEnv`, with its arguments, stepped in one compiled call.

    A finished env resets on the next step, which ignores its action. `reset` takes `start` (one for
    all, or one each) and `reset_mask`. Infos have `start` on a reset and `objective` at an
    episode's end, and with `keep_allocations=True` also `allocation`.

    Example:
        >>> envs = EquityGLBVectorEnv(num_envs=4, action="price", episode_hours=24)
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (4,)
    """

    metadata = {**EquityGLBEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    @known_options
    def __init__(
        self,
        num_envs: int = 1,
        keep_allocations: bool = False,
        *,
        scenario: ScenarioSource | None = None,
        episode_hours: float | None = None,
        action: str = "allocation",
        reward: str = "terminal",
        reward_scale: float = 1e-3,
        price_scale: float = 2000.0,
        forecast: Forecast | str | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        self.simulator = Simulator(Settings.among(locals()), self.num_envs)
        self.scenario = self.simulator.scenario
        self.render_mode = self.simulator.settings.render_mode
        self.single_action_space = self.simulator.action_space
        self.single_observation_space = self.simulator.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._action_shape = (self.num_envs, *self.simulator.action_space.shape)
        self._routes_shape = (self.num_envs * bool(keep_allocations), *self.scenario.allowed.shape)
        self._any_finished = False

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin new episodes, in every env or in those of `reset_mask`.

        One seed starts a generator that all envs share. A list has one per env, and gives each the
        window that the single env picks for that seed.
        """
        options = reset_options(options, ("start", "reset_mask"))
        mask = np.array(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one per env.")
        if not self.simulator.started and not mask.all():
            raise EpisodeError("The first reset must cover every env. Leave out reset_mask.")
        start = options.get("start")
        starts = None if start is None else self.simulator.check_starts(start, self.num_envs)
        if isinstance(seed, list | tuple):
            if len(seed) != self.num_envs:
                raise InputError(f"Give one seed, or one for each of {self.num_envs} envs.")
            if starts is None:
                starts = np.hstack(
                    [self.simulator.draw_starts(np.random.default_rng(s), 1) for s in seed]
                )
            seed = seed[0]
        super().reset(seed=seed)
        if starts is None:
            starts = self.simulator.draw_starts(self.np_random, self.num_envs)
        self.simulator.restart(mask, starts[mask])
        self._any_finished = bool(self.simulator.finished().any())
        return self.simulator.observe(), {"start": starts * mask, "_start": mask}

    def step(self, actions: Any) -> tuple[Observation, Array, Any, Any, dict[str, Any]]:
        """Route one step's demand in every env."""
        simulator = self.simulator
        flat = simulator.check_actions(actions, self._action_shape)
        due = simulator.finished() if self._any_finished else None
        routes = np.zeros(self._routes_shape)
        observations, rewards, finished = simulator.step(flat, simulator.settings.action, routes)
        infos: dict[str, Any] = {}
        if len(routes):
            stepped = np.ones(self.num_envs, bool) if due is None else ~due
            infos.update(allocation=routes, _allocation=stepped)
        if due is not None:
            simulator.restart(due, simulator.draw_starts(self.np_random, int(due.sum())))
            observations = simulator.observe()
            finished -= int(due.sum())
            infos.update(start=simulator.episodes.first * due, _start=due)
        terminated = simulator.finished()
        if finished:
            infos.update(objective=simulator.objectives(), _objective=terminated.copy())
        self._any_finished = finished > 0
        return observations, rewards, terminated, np.zeros(self.num_envs, bool), infos

    def render(self) -> Any:
        """Return a frame for each env."""
        if self.render_mode is None:
            return None
        return tuple(self.simulator.render(episode) for episode in range(self.num_envs))


keep_released_names(__name__)
