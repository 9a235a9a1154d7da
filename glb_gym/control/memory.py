"""What an agent that declares its identity and its state remembers between calls."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from glb_gym.agents.registry import ConfiguredPolicy, name_of
from glb_gym.arrays import Array
from glb_gym.envs.actions import Action
from glb_gym.evaluation.episode import Episode
from glb_gym.json_values import plain

_METHODS = ("identity", "get_state", "set_state")


class AgentMemory(NamedTuple):
    """An agent's state in one period.

    Attributes:
        states: Its state by the number of steps taken: after the last hour, and before it for a
            revision.
        actions: Each step's action, if the agent's observation recalls it.
    """

    states: dict[int, dict[str, Array]]
    actions: list[Any]


def identity_of(agent: Any) -> str | None:
    """Return all that decides what an agent does, or None if it may keep more than it declares.

    A user's subclass may have added anything, so it must define all three methods itself.
    """
    player, options = agent, {}
    if isinstance(agent, ConfiguredPolicy):
        player, options = agent.policy, agent.options
    kind = type(player)
    declared = dir(kind) if kind.__module__.startswith("glb_gym.") else vars(kind)
    if not all(method in declared for method in _METHODS):
        return None
    parts = [kind.__qualname__, player.identity(), options]
    return json.dumps(plain(parts, name_of), sort_keys=True)


def resume(episode: Episode, agent: Any, index: int, memory: AgentMemory | None) -> AgentMemory:
    """Play through step `index`, from the latest state before it, and return the new memory."""
    actions: list[Any] = []
    if memory and (taken := max((n for n in memory.states if n <= index), default=0)):
        episode.play(agent, 0)  # Resets it.
        with suppress(LookupError, ValueError):  # Its code has changed, so replay it after all.
            agent.set_state({name: array.copy() for name, array in memory.states[taken].items()})
            actions = memory.actions[:taken]
        for action in actions:
            episode.step(action and Action(*action))
    states = {}
    while episode.taken <= index:
        if episode.taken == index > 0:
            states[index] = _state_of(agent)
        episode.play(agent, 1)
        recalled = episode.env.recalled(episode.last_action)
        actions.append(recalled and [recalled.values.tolist(), recalled.mode])
    return AgentMemory(states | {index + 1: _state_of(agent)}, actions)


def _state_of(agent: Any) -> dict[str, Array]:
    return {name: np.array(array) for name, array in agent.get_state().items()}
