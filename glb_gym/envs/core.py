"""The batch of episodes behind the single env, the vector env and the Stable-Baselines3 env."""

from typing import Any

import numpy as np

from glb_gym.envs import dynamics
from glb_gym.envs.actions import action_space
from glb_gym.envs.observations import Observation, observation_space, per_mw, scaled
from glb_gym.envs.settings import Settings
from glb_gym.errors import EpisodeError, InputError
from glb_gym.kernels import Array, Indices
from glb_gym.model import checks
from glb_gym.model.forecast import Forecast
from glb_gym.routing.workspace import new_workspace

_NO_ROUTES = np.empty((0, 0, 0))


class Core:
    """`size` episodes over one copy of a scenario's traces."""

    def __init__(self, settings: Settings, size: int) -> None:
        self.settings, self.size = settings, size
        self.scenario, self.steps = settings.episodes()
        self.by_price = settings.action == "price"
        fleet = self.scenario.fleet
        self.forecast = None if settings.forecast is None else Forecast.of(settings.forecast)
        self._leads = (
            self.forecast.leads(fleet.step_hours, np.iinfo(int).max) if self.forecast else 0
        )
        if self._leads > 8760 * 12:
            raise InputError("A forecast in the observation needs hours of at most a year.")
        self.action_space = action_space(fleet, settings.action)
        self.observation_space = observation_space(fleet, self._leads)
        self.started = False
        self.episodes = dynamics.Episodes(
            first=np.zeros(size, np.int64),
            taken=np.zeros(size, np.int64),
            costs=np.zeros((size, 3)),
            footprints=np.zeros((size, 2, len(fleet.sites))),
            equity_paid=np.zeros(size),
            served=np.zeros((size, *fleet.specs.energy.shape)),
        )
        self._rules = dynamics.Rules(
            self.scenario.signals.table,
            scaled(self.scenario.signals.table, len(fleet.sites)),
            per_mw(self.scenario.signals.table, len(fleet.sites)),
            self.steps,
            settings.reward == "shaped",
            float(settings.reward_scale),
            float(settings.price_scale),
        )
        self._observation_shape = (size, *self.observation_space.shape)
        self._price_work = new_workspace(fleet.specs, fleet.specs.reach.shape[1])
        self._allocation_work = new_workspace(fleet.specs, len(fleet.gateways))

    def check_starts(self, starts: Any, count: int) -> Indices:
        """Return `count` first steps from a user's one or many."""
        last = self.scenario.steps - self.steps
        array = np.asarray(starts)
        valid = array.dtype.kind in "iu" and array.shape in ((), (count,))
        if not valid or (array < 0).any() or (array > last).any():
            each = f", or one for each of {count} envs" if count > 1 else ""
            shorter = "" if last else " Set episode_hours to get shorter windows."
            raise InputError(
                f"start must be a whole number from 0 to {last}{each}, not {starts!r}.{shorter}"
            )
        return np.broadcast_to(array, count).astype(np.int64)

    def draw_starts(self, rng: np.random.Generator, count: int) -> Indices:
        """Return `count` first steps at random."""
        return rng.integers(self.scenario.steps - self.steps + 1, size=count)

    def restart(self, which: Any, starts: Indices) -> None:
        """Begin the episodes that `which` indexes afresh."""
        for array in self.episodes:
            array[which] = 0
        self.episodes.first[which] = starts
        self.started = True

    def check_actions(self, actions: Any, shape: tuple[int, ...]) -> Array:
        """Return actions of the given shape as the kernel takes them."""
        try:
            array = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError):
            raise InputError(f"An action must be an array of numbers, not {actions!r}.") from None
        if array.shape != shape:
            raise InputError(
                f"Expected a flat {self.settings.action} action with shape {shape}, but got shape "
                f"{array.shape}. See the env's action_space."
            )
        return array

    def step(
        self, actions: Array, by_price: bool, exact: bool = False, routes: Array = _NO_ROUTES
    ) -> tuple[Observation, Array, int]:
        """Step the unfinished episodes; return observations, rewards and how many are finished."""
        if not self.started:
            raise EpisodeError("The episode has not begun. Call reset() before step().")
        observations, rewards = np.empty(self._observation_shape, np.float32), np.empty(self.size)
        finished = dynamics.advance(
            self.scenario.fleet.specs,
            self._rules,
            self.episodes,
            self._price_work if by_price else self._allocation_work,
            actions,
            by_price,
            exact,
            observations,
            rewards,
            routes,
        )
        if finished == dynamics.NOT_FINITE:
            episode, entry = np.argwhere(~np.isfinite(actions))[0]
            raise InputError(
                f"Entry {entry} of {f'env {episode}' if self.size > 1 else 'the step'}'s action is "
                f"{actions[episode, entry]}, but actions must be finite. No step was taken."
            )
        if self._leads:
            self._add_forecasts(observations)
        return observations, rewards, finished

    def observe(self) -> Observation:
        """Return the current observations."""
        observations = np.empty(self._observation_shape, np.float32)
        dynamics.observe_all(self.scenario.fleet.specs, self._rules, self.episodes, observations)
        if self._leads:
            self._add_forecasts(observations)
        return observations

    def finished(self) -> np.ndarray:
        """Return a mask of the episodes that have ended."""
        return self.episodes.taken == self.steps

    def objectives(self) -> Array:
        """Return each finished episode's objective, and 0 for the others."""
        episodes = self.episodes
        return np.where(self.finished(), episodes.costs.sum(axis=1) + episodes.equity_paid, 0.0)

    def render(self, episode: int) -> str | np.ndarray | None:
        """Return one episode's frame in the env's render mode."""
        if self.settings.render_mode is None:
            return None
        from glb_gym.envs import rendering  # Loads matplotlib.

        draw = rendering.text if self.settings.render_mode == "ansi" else rendering.image
        return draw(rendering.snapshot(self.scenario, self.episodes, episode, self.steps))

    def _add_forecasts(self, observations: Observation) -> None:
        """Steps after an episode's end are shown as zeros."""
        assert self.forecast is not None
        first, taken = self.episodes.first, self.episodes.taken
        now = first + np.minimum(taken, self.steps - 1)
        signals, step_hours = self.scenario.signals, self.scenario.step_hours
        foreseen = self.forecast.predict(signals, step_hours, first, now, self._leads)
        foreseen[taken[:, None] + np.arange(1, self._leads + 1) >= self.steps] = 0.0
        observations[:, -foreseen[0].size :] = scaled(foreseen, signals.sites).reshape(
            self.size, -1
        )


def reset_options(options: dict[str, Any] | None, known: tuple[str, ...]) -> dict[str, Any]:
    """Return a reset's options, refusing unknown ones."""
    for name in options or ():
        checks.choice("reset option", name, known)
    return options or {}
