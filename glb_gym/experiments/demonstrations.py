"""An agent's episode, restated as actions that the env's action space holds.

Agents give exact decisions, and oracles see more than the observation. So an agent first plays its
window as in `evaluate`. What it did is then turned into actions, and replayed in the dataset's env.
"""

from typing import Any

import numpy as np
from minari.data_collector import EpisodeBuffer

from glb_gym.agents.registry import ConfiguredPolicy, name_of
from glb_gym.arrays import Array
from glb_gym.envs.actions import Action, Decision, Prices
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Episode
from glb_gym.evaluation.harness import evaluate, prepare
from glb_gym.evaluation.policies.inspection import training_of
from glb_gym.model import Signals

_TOLERANCE = 1e-4  # The share of an episode's costs by which single precision may move them.


def demonstrate(agent: Any, env: EquityGLBEnv, seed: int) -> tuple[EpisodeBuffer, dict[str, float]]:
    """Let an agent play the window that `seed` chooses, and replay that in the env.

    Returns the replay, and its notes: the objective in $, and the returns of two reference agents.
    """
    observation, info = env.reset(seed=seed)
    simulator, hours = env.simulator, env.scenario.step_hours
    window = env.scenario.window(
        info["start"], simulator.steps * hours, history=simulator.history_steps * hours
    )
    episode, player, _ = prepare(agent, window, _options(agent, env), keep_allocations=True)
    actions: list[Array] = []
    episode.on_step = lambda decision: actions.append(_restated(decision, episode, env, agent))
    episode.play(player)

    stored = np.clip(actions, -1.0, 1.0).astype(np.float32)
    if simulator.settings.layout == "sites":  # A flat action lists each column's sites in turn.
        stored = stored.reshape(len(stored), -1, len(window.sites)).transpose(0, 2, 1).copy()
    outcomes = [env.step(action) for action in stored]
    observations, rewards, terminations, truncations, infos = map(list, zip(*outcomes, strict=True))
    objective, played = infos[-1]["objective"], episode.env.simulator
    size = np.abs(played.episodes.costs).sum() + played.episodes.equity_paid.sum()
    if abs(objective - played.objectives().item()) > _TOLERANCE * size + 1e-9:
        mode = simulator.settings.action
        mend = " Raise price_scale, or store allocations." if mode == "price" else ""
        mend += ' Or use layout="flat".' if simulator.settings.layout == "sites" else ""
        raise InputError(
            f"{mode} actions cannot express what {name_of(agent)} does: its episode from step "
            f"{info['start']} costs ${played.objectives().item():,.2f}, but the replay costs "
            f"${objective:,.2f}. Nothing was stored.{mend}"
        )
    notes = {"objective": objective}
    for name in ("nearest", "offline"):
        # Under any scalar reward, returns on one window differ only as their objectives do.
        excess = evaluate(name, window).objective - objective
        notes[f"{name}_return"] = sum(rewards) - simulator.settings.reward_scale * excess
    replay = EpisodeBuffer(
        seed=seed,
        options={"start": info["start"]},
        observations=np.array([observation, *observations]),
        actions=stored,
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
    )
    return replay, notes


def _options(agent: Any, env: EquityGLBEnv) -> dict[str, Any]:
    """Return the dataset's env options for an agent to play with, unless it brings its own."""
    policy, given = (
        (agent.policy, agent.options) if isinstance(agent, ConfiguredPolicy) else (agent, {})
    )
    if "env" in given or hasattr(policy, "env_options") or training_of(policy).envs:
        return {}
    settings, keys = env.simulator.settings, ["observation", "layout", "forecast", "price_scale"]
    if settings.action != "allocation":  # Allocations can restate an action of any mode.
        keys.append("action")
    return {key: getattr(settings, key) for key in keys if key not in given}


def _restated(decision: Any, episode: Episode, env: EquityGLBEnv, agent: Any) -> Array:
    """Return the flat action in `env` for the decision that `episode` has just carried out."""
    wanted, played = env.simulator.settings, episode.env.simulator.settings
    if wanted.action == "allocation":
        return _allocation_action(episode, wanted.layout)
    if not isinstance(decision, Decision):
        decision = Action(decision, played.action)
    if isinstance(decision, Action) and decision.mode == wanted.action:
        scale = played.price_scale / wanted.price_scale if wanted.action == "price" else 1.0
        return np.clip(np.array(decision.values, float).T.ravel(), -1.0, 1.0) * scale
    if isinstance(decision, Prices) and wanted.action == "price":
        signals = episode.scenario.signals
        now = Signals(signals.table[episode.taken - 1], signals.sites)
        offsets = np.array(decision.values, float) - episode.fleet.rates.of_energy(now)
        return offsets / wanted.price_scale
    kind = f"{decision.mode} actions" if isinstance(decision, Action) else type(decision).__name__
    raise InputError(
        f"{name_of(agent)} decides by {kind}, which {wanted.action} actions cannot express. Store "
        "allocation actions, which hold any agent's decisions."
    )


def _allocation_action(episode: Episode, layout: str) -> Array:
    """Return the allocation action that repeats an episode's last step."""
    assert episode.allocations is not None
    step, fleet = episode.taken - 1, episode.fleet
    routes = episode.allocations[step]
    if layout == "sites":
        return _weights(routes.sum(axis=1), axis=0)
    parts = [_weights(routes, axis=0)]
    if len(fleet.models) > 1:
        parts.append(_weights(episode.served[step], axis=1))
    if fleet.may_shed:
        demand = episode.scenario.demand[step]
        parts.append((demand - routes.sum(axis=0)) / np.where(demand > 0, demand, 1.0))
    return np.concatenate([part.ravel() for part in parts])


def _weights(amounts: Array, axis: int) -> Array:
    """Map amounts to [−1, 1], with the largest along an axis at 1."""
    largest = amounts.max(axis=axis, keepdims=True)
    return 2 * amounts / np.where(largest > 0, largest, 1.0) - 1
