"""The PettingZoo env, in which each gateway is an agent. It needs the `multiagent` extra."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box

from glb_gym.arrays import Array
from glb_gym.data.provenance import LABEL, NOT_THE_POLICYS, label_class
from glb_gym.envs.actions import Action
from glb_gym.envs.observations import Observation, observation_space
from glb_gym.envs.read_only import Fixed
from glb_gym.envs.settings import ScenarioSource, Settings
from glb_gym.envs.shares import RewardShares
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import EpisodeError, InputError, MissingExtraError, unknown
from glb_gym.model import Fleet, Scenario, checks
from glb_gym.model.signals import DEMAND

try:
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as error:
    if error.name != "pettingzoo":
        raise
    raise MissingExtraError("The multi-agent env", "multiagent") from None

__all__ = ["EquityGLBParallelEnv", "JointPolicy", "parallel_env"]

CREDITS = ("team", "share")

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]
Policies = Callable[[Observations], Mapping[str, Any]] | Mapping[str, Callable[[Observation], Any]]


class EquityGLBParallelEnv(ParallelEnv):
    """`EquityGLBEnv` as a PettingZoo parallel env, in which each gateway splits its own demand.

    Agents have their gateways' names. All have the same spaces, so they can share a network.

    A gateway's action is a box in [−1, 1]: N weights (a+1)/2 of the sites, of which closed routes'
    are ignored; with L > 1 models, L weights of the models; and with a price on unserved demand,
    one entry whose positive part is the share to shed. Overflow moves to where there is room.

    Its observation is `state()` with its own demand in place of all J, then a one-hot of the
    gateway (J), then 1 for each site that it may use (N). Its info has `start` on a reset,
    `allocation` (N, MW) after a step, and the team's `objective` ($) at the end.

    Args:
        scenario: As for `EquityGLBEnv`.
        credit: `"team"` pays every gateway the single env's reward. `"share"` pays each for what
            its own demand causes, and the shares add up to the team's reward.
        **env_options: Any other options of `EquityGLBEnv` but `action`.

    Attributes:
        scenario: What episodes are drawn from.
        state_space: The single env's observation space.

    Example:
        >>> env = EquityGLBParallelEnv("synthetic(sites=3)", episode_hours=24, credit="share")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {gateway: env.action_space(gateway).sample() for gateway in env.agents}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> len(rewards), env.state().shape
        (3, (24,))
    """

    metadata = {**EquityGLBEnv.metadata, "name": "equity_glb_v0", "is_parallelizable": True}  # noqa: RUF012
    scenario = Fixed[Scenario]()
    render_mode = Fixed[str | None]()

    def __init__(
        self, scenario: ScenarioSource | None = None, *, credit: str = "team", **env_options: Any
    ) -> None:
        checks.choice("credit", credit, CREDITS)
        if env_options.get("action", "allocation") != "allocation":
            raise InputError(
                f"action={env_options['action']!r} decides for the whole fleet, but here each "
                "gateway splits its own demand. Leave action out, or use the single env."
            )
        self.keep_allocations = env_options.get("keep_allocations", True)
        env_options["keep_allocations"] = True
        self._team = EquityGLBEnv(scenario, **env_options)
        self.scenario = whole = self._team.scenario
        if whole.latency is not None:
            # Latency costs nothing, but the single env would swap the gateways' own routes for
            # the quickest with the same loads, and so charge one gateway for another's choice.
            as_chosen = whole.replace(latency=None, max_latency=None, allowed=whole.allowed)
            self._team = EquityGLBEnv(as_chosen, **env_options)
        self._team.simulator.settings.require_scalar_reward("The multi-agent env")
        self.render_mode = self._team.render_mode
        self.simulator = self._team.simulator
        self._shares = RewardShares(self.simulator) if credit == "share" else None
        self._state: Observation | None = None

        self.possible_agents = list(whole.gateways)
        self.agents: list[str] = []
        self.state_space = cast(Box, self._team.observation_space)
        raw = self.simulator.settings.observation == "raw"
        self._views = _Views(whole.fleet, len(self.state_space.low), raw)
        size = _action_size(whole.fleet)
        self.observation_spaces = {g: self._views.space(self.state_space) for g in whole.gateways}
        self.action_spaces = {g: Box(-1.0, 1.0, (size,), np.float32) for g in whole.gateways}
        label_class(self)
        record = getattr(self.state_space, LABEL)
        record["per_gateway"] = True  # A model that keeps these spaces cannot be scored alone.
        for space in (*self.observation_spaces.values(), *self.action_spaces.values()):
            setattr(space, LABEL, record)

    def observation_space(self, agent: str) -> Any:
        """Return the box of a gateway's observations."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """Return the box of a gateway's actions."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Begin an episode, at the step `start` if given. PettingZoo has other options ignored."""
        start = {"start": options["start"]} if options and "start" in options else None
        self._state, info = self._team.reset(seed=seed, options=start)
        if self._shares:
            self._shares.restart()
        self.agents = list(self.possible_agents)
        return self._views.of(self._state), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Route one step's demand, given an action for every gateway."""
        if not self.agents:
            raise EpisodeError("No episode is under way. Call reset() to begin one.")
        simulator, gateways = self.simulator, self.possible_agents
        row = simulator.episodes.first[0] + simulator.episodes.taken[0]
        joint = _joint_action(self.scenario.fleet, actions, self.scenario.demand[row])
        self._state, reward, ended, _, info = self._team.step(joint)
        routes = info["allocation"]
        rewards = dict.fromkeys(gateways, reward)
        if self._shares:
            rewards = dict(zip(gateways, self._shares.of_last_step(routes).tolist(), strict=True))
        self.agents = [] if ended else self.agents
        terminations, truncations = dict.fromkeys(gateways, ended), dict.fromkeys(gateways, False)
        return self._views.of(self._state), rewards, terminations, truncations, self._infos(info)

    def _infos(self, team: dict[str, Any]) -> Infos:
        """Give each gateway the team's info, with only its own routes."""
        routes = team.pop("allocation", None)
        infos = {gateway: dict(team) for gateway in self.possible_agents}
        if self.keep_allocations and routes is not None:
            for info, column in zip(infos.values(), routes.T, strict=True):
                info["allocation"] = column.copy()
        return infos

    def state(self) -> Observation:
        """Return the single env's observation, for a central critic."""
        if self._state is None:
            raise EpisodeError("There is no state yet. Call reset() first.")
        return self._state.copy()

    def render(self) -> Any:
        """Show each site's load and footprints."""
        return self._team.render()


def parallel_env(
    scenario: ScenarioSource | None = None, *, credit: str = "team", **env_options: Any
) -> EquityGLBParallelEnv:
    """Return an `EquityGLBParallelEnv`, under PettingZoo's usual name for doing so.

    Example:
        >>> parallel_env(scenario="synthetic(sites=3)", reward="shaped").max_num_agents
        3
    """
    return EquityGLBParallelEnv(scenario, credit=credit, **env_options)


class JointPolicy:
    """The gateways' policies as one agent, for `evaluate`.

    Args:
        policies: A function from the dict of observations to the dict of actions; or a dict that
            gives each gateway a function from its observation to its action.
        env: The env of training. Scoring then takes its options, such as a forecast, and warns if
            the hours scored are among its own.
        name: What tables call the agent.

    Example:
        >>> from glb_gym import evaluate
        >>> def split_evenly(observations):
        ...     return {gateway: np.zeros(3) for gateway in observations}
        >>> evaluate(JointPolicy(split_evenly), "synthetic(sites=3, hours=24)").gap > 0
        True
    """

    def __init__(
        self, policies: Policies, env: ParallelEnv | None = None, name: str = "gateways"
    ) -> None:
        each = policies.values() if isinstance(policies, Mapping) else [policies]
        if not all(map(callable, each)):
            raise InputError(
                "Give a function of the dict of observations, or a dict with a function for each "
                "gateway, such as lambda seen: model.predict(seen, deterministic=True)[0]."
            )
        self.policies, self.name = policies, name
        self._observation: str | None = None
        self._views: _Views | None = None
        self.env_options: dict[str, Any] = {"action": "allocation"}
        if env is not None:
            if not isinstance(env, EquityGLBParallelEnv):
                raise InputError(
                    "env must be what parallel_env returned, with no wrapper. Do what the wrappers "
                    "of training did inside the policies, and pass env.unwrapped."
                )
            settings = env.simulator.settings
            names = [field.name for field in fields(settings) if field.name not in NOT_THE_POLICYS]
            self.env_options = {name: getattr(settings, name) for name in names}
            self.trained_on = env.scenario

    def use_env_settings(self, settings: Settings) -> None:
        """Learn which observation the episode shows."""
        self._observation, self._views = settings.observation, None

    def act(self, step: Any) -> Action:
        """Ask every gateway, and join their actions."""
        if self._views is None or not step.index:
            raw = (self._observation or self.env_options.get("observation", "raw")) == "raw"
            self._views = _Views(step.fleet, len(step.observation), raw)
        observations = self._views.of(step.observation)
        if isinstance(self.policies, Mapping):
            _check_gateways("policy", self.policies, step.fleet)
            actions: Any = {name: self.policies[name](seen) for name, seen in observations.items()}
        else:
            actions = self.policies(observations)
        return Action(_joint_action(step.fleet, actions, step.now.demand), "allocation")


class _Views:
    """Cuts each gateway's observation from the single env's. A summary is shown whole."""

    def __init__(self, fleet: Fleet, size: int, raw: bool) -> None:
        sites, gateways = fleet.allowed.shape
        shown = np.ones((gateways, size), bool)
        if raw:
            row = DEMAND * sites + gateways
            forecasts = observation_space(fleet, leads=0).shape[0]
            for first in (0, *range(forecasts, size, row)):
                shown[:, first + row - gateways : first + row] = np.eye(gateways, dtype=bool)
        self._entries = np.nonzero(shown)[1].reshape(gateways, -1)
        self._identity = np.hstack([np.eye(gateways), fleet.allowed.T], dtype=np.float32)
        self._gateways = fleet.gateways

    def space(self, state_space: Box) -> Box:
        entries, ones = self._entries[0], np.ones(self._identity.shape[1], np.float32)
        low, high = state_space.low[entries], state_space.high[entries]
        return Box(np.hstack([low, 0 * ones]), np.hstack([high, ones]))

    def of(self, state: Observation) -> Observations:
        rows = np.hstack([state[self._entries], self._identity])
        return dict(zip(self._gateways, rows, strict=True))


def _action_size(fleet: Fleet) -> int:
    models = len(fleet.models)
    return len(fleet.sites) + (models if models > 1 else 0) + int(fleet.may_shed)


def _joint_action(fleet: Fleet, actions: Any, demand: Array) -> Array:
    """Return the single env's allocation action for the gateways' own."""
    _check_gateways("action", actions, fleet)
    rows = [_checked_action(gateway, actions[gateway], fleet) for gateway in fleet.gateways]
    table, sites, models = np.clip(rows, -1.0, 1.0), len(fleet.sites), len(fleet.models)
    routes, shed = table[:, :sites].T, table[:, -1] if fleet.may_shed else np.empty(0)
    mixes = np.empty(0)
    if models > 1:
        kept = demand * (1 - np.maximum(shed, 0.0)) if fleet.may_shed else demand
        mixes = _site_mixes(fleet, routes + 1, table[:, sites : sites + models] + 1, kept) - 1
    return np.concatenate([routes.ravel(), mixes.ravel(), shed])


def _site_mixes(fleet: Fleet, routes: Array, models: Array, demand: Array) -> Array:
    """Return each site's mix of models (N×L): the gateways' mixes, by the MW that they send it."""
    routes = routes * fleet.allowed
    routes = np.where(routes.any(axis=0), routes, fleet.allowed)
    totals = routes.sum(axis=0)
    sent = routes * demand / np.where(totals > 0, totals, 1.0)
    sent = np.where(sent.any(axis=1, keepdims=True), sent, 1.0)  # It may still get overflow.
    models = np.where(models.any(axis=1, keepdims=True), models, 1.0)
    return sent / sent.sum(axis=1, keepdims=True) @ (models / models.sum(axis=1, keepdims=True))


def _check_gateways(what: str, given: Any, fleet: Fleet) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"Give a dict with each gateway's {what}, not {given!r:.60}.")
    for name in given.keys() - set(fleet.gateways):
        raise InputError(unknown("gateway", name, fleet.gateways))
    if missing := [gateway for gateway in fleet.gateways if gateway not in given]:
        raise InputError(f"There is no {what} for {', '.join(missing)}. Every gateway needs one.")


def _checked_action(gateway: str, action: Any, fleet: Fleet) -> Array:
    if hasattr(action, "detach"):
        action = action.detach().cpu().numpy()
    values = checks.floats(f"{gateway}'s action", action, error=InputError)
    if values.shape != (_action_size(fleet),):
        raise InputError(
            f"{gateway}'s action has shape {values.shape}, but needs ({_action_size(fleet)},). See "
            "the env's action_space(gateway)."
        )
    return values
