"""The native Gymnasium vector env."""

from itertools import compress
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from glb_gym.arrays import Array, Indices, Mask
from glb_gym.data.provenance import label_class
from glb_gym.envs.accounts import Accounts, declare_vector_reward
from glb_gym.envs.observations import Observation
from glb_gym.envs.read_only import Fixed
from glb_gym.envs.settings import ScenarioSource, Settings, known_options
from glb_gym.envs.simulator import Simulator, reset_options
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import EpisodeError, InputError
from glb_gym.model import Forecast, Scenario, checks

MOST_THREADS = 256


class EquityGLBVectorEnv(VectorEnv):
    """`num_envs` episodes of `EquityGLBEnv`, with its arguments, stepped in one compiled call.

    A finished env resets on the next step, which ignores its action. With
    `autoreset_mode="SameStep"` it resets at once, and its last observation and info are in
    `final_obs` and `final_info`. With `"Disabled"` it waits for `reset`.

    `reset` takes `start` (one for all, or one each) and `reset_mask`. Infos have `start` on a reset
    and `objective` at an episode's end, and with `keep_allocations=True` also `allocation`.
    With `info="full"` they all have every key of the single env's.

    `threads` splits the envs among that many threads, with the same trajectories. Whether that
    pays depends on the machine, so measure it.

    Example:
        >>> envs = EquityGLBVectorEnv(num_envs=4, action="price", episode_hours=24)
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (4,)
    """

    metadata = {**EquityGLBEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    scenario = Fixed[Scenario]()
    render_mode = Fixed[str | None]()

    @known_options
    def __init__(
        self,
        num_envs: int = 1,
        keep_allocations: bool = False,
        *,
        scenario: ScenarioSource | None = None,
        episode_hours: float | None = None,
        action: str = "allocation",
        observation: str = "raw",
        reward: str = "terminal",
        reward_scale: float = 1e-3,
        price_scale: float = 2000.0,
        forecast: Forecast | str | None = None,
        render_mode: str | None = None,
        history_hours: float | None = None,
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        info: str = "brief",
        layout: str = "flat",
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        simulator = Simulator(
            Settings.among(locals()),
            self.num_envs,
            checks.whole("threads", threads, 1, MOST_THREADS),
        )
        self.scenario, self.render_mode = simulator.scenario, simulator.settings.render_mode
        self.simulator, self._accounts = simulator, Accounts.of(simulator)
        self.feature_names = simulator.site_map.feature_names
        label_class(self)
        declare_vector_reward(self)
        self.single_action_space = self.simulator.action_space
        self.single_observation_space = self.simulator.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._routes_shape = (self.num_envs * bool(keep_allocations), *self.scenario.allowed.shape)
        self._any_finished = False
        self._generators: list[np.random.Generator] | None = None
        modes = {mode.value: mode for mode in AutoresetMode}
        chosen = getattr(autoreset_mode, "value", autoreset_mode)
        self.metadata = self.metadata | {
            "autoreset_mode": modes[checks.choice("autoreset_mode", chosen, modes)]
        }

    @property
    def spec(self) -> EnvSpec | None:
        """What `make_vec` built it from, with `autoreset_mode` as text, which JSON can hold."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and "autoreset_mode" in spec.kwargs:
            spec.kwargs["autoreset_mode"] = self.metadata["autoreset_mode"].value
        vars(self)["spec"] = spec

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin new episodes, in every env or in those of `reset_mask`.

        One seed starts a generator that all envs share. A list gives each env a generator of its
        own, from which it picks the same windows as the single env does for that seed.
        """
        options = reset_options(options, ("start", "reset_mask"))
        mask = np.array(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one per env.")
        if not self.simulator.started and not mask.all():
            raise EpisodeError("The first reset must cover every env. Leave out reset_mask.")
        start = options.get("start")
        starts = None if start is None else self.simulator.check_starts(start, self.num_envs)
        self._seed(seed, mask)
        if starts is None and self._generators is None:
            starts = self.simulator.draw_starts(self.np_random, self.num_envs)
        info = self._restart(mask, None if starts is None else starts[mask])
        self._any_finished = bool(self.simulator.finished().any())
        return self.simulator.observe(), info

    def step(self, actions: Any) -> tuple[Observation, Array, Mask, Mask, dict[str, Any]]:
        """Route one step's demand in every env."""
        simulator, autoreset = self.simulator, self.metadata["autoreset_mode"]
        flat = simulator.read_actions(actions, self.num_envs)
        due = simulator.finished() if self._any_finished else None
        if due is not None and autoreset is AutoresetMode.DISABLED:
            raise EpisodeError(
                f"Env {due.argmax()} has ended. Call reset(options={{'reset_mask': terminated}})."
            )
        routes = np.zeros(self._routes_shape)
        before = self._accounts.balance() if self._accounts else None
        observations, rewards, finished = simulator.step(flat, simulator.settings.action, routes)
        infos: dict[str, Any] = {}
        if len(routes):
            stepped = np.ones(self.num_envs, bool) if due is None else ~due
            infos.update(allocation=routes, _allocation=stepped)
        if self._accounts and before:
            rewards, entries = self._accounts.since(before, rewards)
            infos |= _masked(entries, np.ones(self.num_envs, bool))
        if due is not None:
            infos = _merged(infos, self._restart(due), due)
            observations, finished = simulator.observe(), finished - int(due.sum())
        terminated = simulator.finished() if finished else np.zeros(self.num_envs, bool)
        if finished and "objective" not in infos:
            infos.update(objective=simulator.objectives(), _objective=terminated.copy())
        if finished and autoreset is AutoresetMode.SAME_STEP:
            infos = _merged(
                _final_infos(infos, observations, terminated), self._restart(terminated), terminated
            )
            observations, finished = simulator.observe(), 0
        self._any_finished = finished > 0
        return observations, rewards, terminated, np.zeros(self.num_envs, bool), infos

    def _seed(self, seed: Any, mask: Mask) -> None:
        if seed is None:
            return
        if np.ndim(seed) == 0:
            super().reset(seed=checks.whole("seed", seed, 0))
            self._generators = None
            return
        if np.shape(seed) != (self.num_envs,):
            raise InputError(f"Give one seed, or one for each of {self.num_envs} envs.")
        seeds = [None if one is None else checks.whole("seed", one, 0) for one in seed]
        self._generators = self._generators or [self.np_random] * self.num_envs
        for env in np.flatnonzero(mask):
            if seeds[env] is not None:
                self._generators[env] = np.random.default_rng(seeds[env])

    def _restart(self, mask: Mask, starts: Indices | None = None) -> dict[str, Any]:
        """Begin new episodes, by default at random windows, and return their infos."""
        simulator = self.simulator
        if starts is None and self._generators is None:
            starts = simulator.draw_starts(self.np_random, int(mask.sum()))
        elif starts is None and self._generators is not None:
            own = compress(self._generators, mask)
            starts = np.array([simulator.draw_starts(rng, 1)[0] for rng in own], np.int64)
        simulator.restart(mask, starts)
        if self._generators is None:
            simulator.draw_noise(self.np_random, mask)
        else:
            for env in np.flatnonzero(mask):
                simulator.draw_noise(self._generators[env], env)
        entries: dict[str, Any] = {"start": simulator.episodes.first}
        if self._accounts and self._accounts.full_info:
            entries |= self._accounts.at_reset()
            if self._routes_shape[0]:
                entries["allocation"] = np.zeros(self._routes_shape)
        return _masked(entries, mask)

    def render(self) -> Any:
        """Return a frame for each env."""
        if self.render_mode is None:
            return None
        return tuple(self.simulator.render(episode) for episode in range(self.num_envs))


def _masked(entries: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Return the infos that only the envs of a mask have. The others' entries are zeros."""
    infos = {}
    for key, values in entries.items():
        infos[key], infos[f"_{key}"] = np.where(mask, values.T, 0).T.copy(), mask.copy()
    return infos


def _merged(infos: dict[str, Any], restarted: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Give the envs of a mask the infos of their reset."""
    for key in infos.keys() & restarted.keys():
        infos[key][mask] = restarted[key][mask]
    return restarted | infos


def _final_infos(infos: dict[str, Any], observations: Observation, ended: Mask) -> dict[str, Any]:
    """Move the ended envs' last observations and infos to where Gymnasium keeps them."""
    last = np.full(len(ended), None, object)
    for env in np.flatnonzero(ended):
        last[env] = observations[env]
    entries = {key: values for key, values in infos.items() if not key.startswith("_")}
    final = _masked(entries, ended)
    if "start" not in entries:  # Brief infos have an objective only at the end.
        del entries["objective"]
    going_on = {} if ended.all() else _masked(entries, ~ended)
    flags = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
    return going_on | {"final_obs": last, "final_info": final} | flags
