"""One step of an agent, in the episode loop that `evaluate` uses, after the hours on the books."""

import copy
from typing import Any, NamedTuple

import numpy as np

from glb_gym.agents.registry import ConfiguredPolicy, name_of
from glb_gym.control.capacity import planned_capacity, servable
from glb_gym.control.clock import start_of
from glb_gym.control.ledger import Entries
from glb_gym.control.memory import Memory
from glb_gym.control.state import State
from glb_gym.control.weights import shares_of
from glb_gym.envs.actions import Action
from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Episode, forecast_of
from glb_gym.evaluation.harness import prepare
from glb_gym.model import Forecast, Scenario
from glb_gym.version import __version__


class Outcome(NamedTuple):
    """The present hour's entry for the ledger, and what the agent remembers after it."""

    entry: Entries
    memory: dict[str, Any] | None


def require_online(agent: Any, forecast: Forecast | None = None) -> None:
    """Refuse an agent that looks ahead, by its own forecast or by that in its observation."""
    player = agent.policy if isinstance(agent, ConfiguredPolicy) else agent
    for each in (forecast_of(player), forecast):
        if each is not None and each.sees_future:
            raise InputError(
                f"{name_of(agent)} is an oracle: it needs the signals of later hours "
                f"({each.label}), and the controller never reads those. Use an online agent, such "
                'as eglb-plus or "mpc(forecast=yesterday)".'
            )


def plan_hour(agent: Any, state: State, headroom: float, history_from: int | None) -> Outcome:
    """Let an agent decide the first hour that the state's ledger has no plan for.

    An agent whose memory is stored takes up from there. Any other is played through the period
    so far. Either way the earlier hours keep the loads on the books, whatever it would decide.
    """
    ledger, hour = state.ledger, state.ledger.next_hour
    scenario = _period_scenario(state, headroom, history_from)
    episode, player, _ = prepare(_unused(agent), scenario, {}, keep_allocations=True)
    require_online(agent, episode.env.simulator.forecast)
    index, memory = hour - state.period_start, None
    routes = ledger.planned(state.period_start, hour).shares * scenario.demand[:index, None]
    episode.impose(ledger.served(scenario.fleet, state.period_start, hour), routes)
    if Memory.suits(player):
        owner = [name_of(agent), state.period_start, __version__]
        memory = _resume(episode, player, index, state.memory, owner)
    else:
        episode.play(player, index + 1)
    if episode.taken != index + 1:
        raise InputError(f"{name_of(agent)} takes several steps at once, so it cannot route.")

    assert episode.allocations is not None
    now, served = ledger.traces(hour, hour + 1), episode.served[index]
    used = served @ scenario.fleet.parameters.resource
    shares = shares_of(episode.allocations[index], scenario.allowed, scenario.capacity[index], used)
    entry = Entries(
        shares=shares[None],
        served=served[None],
        demand=now["demand"],
        capacity=now["capacity"],
        shadow_prices=episode.shadow_prices[index][None],
    )
    return Outcome(entry, memory)


def _resume(
    episode: Episode, agent: Any, index: int, stored: dict[str, Any] | None, owner: list[Any]
) -> dict[str, Any] | None:
    """Play through step `index`, from what is stored if that is this `owner`'s. Return the same.

    The agent's actions are stored too, if its observation recalls them.
    """
    memory, actions = Memory(agent, episode.fleet, episode.scenario.steps), []
    if stored is not None and stored["owner"] == owner:
        memory.load(stored["attributes"])
        actions = list(stored["actions"])
        for action in actions:
            episode.step(action and Action(*action))
    while episode.taken <= index:
        episode.play(agent, 1)
        recalled = episode.env.recalled(episode.last_action)
        actions.append(recalled and [recalled.values.tolist(), recalled.mode])
    attributes = memory.dump()
    if attributes is None:
        return None
    return {"owner": owner, "attributes": attributes, "actions": actions}


def _unused(agent: Any) -> Any:
    """Return a copy of an agent, so that one call leaves nothing behind for the next."""
    player = agent.policy if isinstance(agent, ConfiguredPolicy) else agent
    if hasattr(player, "predict") and not hasattr(player, "act"):
        return agent  # A model's recurrent state is kept outside it.
    try:
        return copy.deepcopy(agent)
    except (TypeError, RuntimeError, copy.Error) as error:
        if hasattr(player, "reset"):
            return agent
        raise InputError(
            f"{name_of(agent)} cannot be copied ({error}), so it cannot be played through the "
            "period again. Give it a reset(fleet, steps) that forgets all that it has seen."
        ) from None


def _period_scenario(state: State, headroom: float, history_from: int | None) -> Scenario:
    """Return the period as the agent may know it. The hours to come repeat the present one."""
    fleet, ledger, start = state.layout.fleet, state.ledger, state.period_start
    parameters, hour = fleet.parameters, ledger.next_hour
    traces = ledger.traces(start, hour + 1)
    capacity = traces["capacity"] * (1 - headroom)
    if headroom:
        present = traces["demand"][-1], traces["capacity"][-1]
        capacity[-1] = planned_capacity(parameters, *present, headroom)
    traces["capacity"] = capacity
    if not fleet.may_shed:
        traces["demand"] = servable(parameters, traces["demand"], capacity)
    rows = np.minimum(np.arange(state.period_hours), hour - start)
    settings: dict[str, Any] = {signal: table[rows] for signal, table in traces.items()}
    if not state.layout.right_sizing:  # The reserve is switched on, and draws idle power too.
        settings["idle_power"] = state.layout.idle_power / (1 - headroom)

    history, first = None, ledger.history_start()
    first = first if history_from is None else max(first, history_from)
    if first < start:
        earlier = ledger.traces(first, start)
        earlier["capacity"] = earlier["capacity"] * (1 - headroom)
        history = state.layout.replace(**earlier, start=start_of(first), unserved_price=0.0)
    return state.layout.replace(**settings, start=start_of(start), history=history)
