"""One step of an agent, in the episode loop that `evaluate` uses, after the hours on the books."""

import copy
from typing import Any, NamedTuple

import numpy as np

from glb_gym.agents.registry import ConfiguredPolicy, name_of
from glb_gym.arrays import Array, Mask
from glb_gym.control import screening
from glb_gym.control.capacity import planned_capacity, servable, with_room_to_spare
from glb_gym.control.clock import start_of
from glb_gym.control.controls import Controls, held_shares
from glb_gym.control.ledger import Entries, Ledger, model_mix
from glb_gym.control.memory import AgentMemory, resume
from glb_gym.control.plan import Plan
from glb_gym.control.state import State
from glb_gym.control.weights import shares_of
from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Driver, Episode, forecast_of
from glb_gym.evaluation.harness import prepare
from glb_gym.model import Fleet, Forecast, Scenario


class DecidedHour(NamedTuple):
    """What comes of deciding an hour.

    Attributes:
        entry: Its entry for the ledger.
        memory: What the agent remembers after it.
        shed: The MW that the agent left unserved.
        overloaded: N, the sites to which `max_shift` or `min_share` sends more than they hold.
    """

    entry: Entries
    memory: AgentMemory | None
    shed: float
    overloaded: Mask


def require_online(agent: Any, forecast: Forecast | None = None) -> None:
    """Refuse an agent that looks ahead, by its own forecast or by that in its observation."""
    player = agent.policy if isinstance(agent, ConfiguredPolicy) else agent
    for seen in (forecast_of(player), forecast):
        if seen is not None and seen.sees_future:
            raise InputError(
                f"{name_of(agent)} is an oracle: it needs the signals of later hours "
                f"({seen.label}), and the controller never reads those. Use an online agent, such "
                'as eglb-plus or "mpc(forecast=yesterday)".'
            )


def unsure_demand(ledger: Ledger, max_ages: Array) -> Mask:
    """Return the gateways whose present demand is unknown, too old, doubted or frozen."""
    late = ledger.ages("demand") > max_ages
    return late | _newly_doubted(ledger).any(axis=0) | screening.frozen(ledger.believed["demand"])


def plan_hour(
    agent: Any,
    state: State,
    last: Plan | None,
    limits: Controls,
    unsure: Mask,
    history_from: int | None,
) -> DecidedHour:
    """Let an agent decide the first hour that the state's ledger has no plan for.

    An agent whose memory is stored takes up from there. Any other is played through the period
    so far. Either way the earlier hours keep the loads on the books, whatever it would decide.
    `last` is the plan in force, and `unsure` the gateways that need room to spare.
    """
    fleet, ledger, hour = state.layout.fleet, state.ledger, state.ledger.next_hour
    capacity = ledger.traces(hour, hour + 1)["capacity"][0]
    demand = _safe_demand(fleet, ledger, unsure, capacity * (1 - limits.headroom))
    scenario = _period_scenario(state, demand, limits.headroom, history_from)
    episode, memory = _play(agent, state, scenario)
    assert episode.allocations is not None
    index = hour - state.period_start
    served, routes = episode.served[index], episode.allocations[index]
    shed = unserved(demand, served)

    # A demand that was never known may be of any size, so it follows all the capacity left over.
    known = ledger.ages("demand") < np.inf
    mix = model_mix(served[None])[0]
    resource = mix @ fleet.parameters.resource
    used = served @ fleet.parameters.resource if known.all() else routes @ known * resource
    wanted = shares_of(routes * known, fleet.allowed, scenario.capacity[index], used)

    held, room = held_shares(last, fleet, demand, capacity), capacity / resource
    shares = limits.applied(wanted, held, fleet.allowed & (capacity > 0)[:, None], demand, room)
    if shares is not wanted or not known.all():
        served = np.minimum(shares @ routes.sum(axis=0), room)[:, None] * mix
    overloaded = shares @ demand > np.maximum(room, wanted @ demand) * (1 + 1e-6)
    planned = shares, served, demand, capacity, episode.shadow_prices[index], np.zeros(())
    return DecidedHour(Entries(*(part[None] for part in planned)), memory, shed, overloaded)


def unserved(demand: Array, served: Array) -> float:
    """Return the MW of an hour's demand that are not served, beyond rounding."""
    left = float(demand.sum() - served.sum())
    return left if left > 1e-6 * demand.sum() else 0.0


def _safe_demand(fleet: Fleet, ledger: Ledger, unsure: Mask, capacity: Array) -> Array:
    """Plan an unsure demand for its recent peak or its doubted reading, as far as that fits."""
    demand = ledger.traces(ledger.last, ledger.last + 1)["demand"][0]
    if not unsure.any():
        return demand
    doubted = np.where(_newly_doubted(ledger), ledger.signals["demand"], 0.0).max(axis=0)
    most = np.maximum(screening.recent_peak(ledger.believed["demand"]), doubted)
    most[ledger.ages("demand") == np.inf] = np.inf
    return with_room_to_spare(fleet.parameters, demand, np.where(unsure, most, 0.0), capacity)


def _newly_doubted(ledger: Ledger) -> Mask:
    """Return the doubted readings of demand that no believed one follows."""
    doubted = ledger.doubted["demand"]
    return doubted & (np.arange(len(doubted))[::-1, None] < ledger.ages("demand"))


def _play(agent: Any, state: State, scenario: Scenario) -> tuple[Episode, AgentMemory | None]:
    ledger, hour = state.ledger, state.ledger.next_hour
    episode, player, _ = prepare(_unused(agent), scenario, {}, keep_allocations=True)
    require_online(agent, episode.env.simulator.forecast)
    index, memory = hour - state.period_start, None
    routes = ledger.planned(state.period_start, hour).shares * scenario.demand[:index, None]
    episode.impose(ledger.served(scenario.fleet, state.period_start, hour), routes)
    if state.identity is None or isinstance(player, Driver):
        episode.play(player, index + 1)
    else:
        memory = resume(episode, player, index, state.memory)
    if episode.taken != index + 1:
        raise InputError(f"{name_of(agent)} takes several steps at once, so it cannot route.")
    return episode, memory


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


def _period_scenario(
    state: State, demand: Array, headroom: float, history_from: int | None
) -> Scenario:
    """Return the period as the agent may know it. The hours to come repeat the present one."""
    fleet, ledger, start = state.layout.fleet, state.ledger, state.period_start
    parameters, hour = fleet.parameters, ledger.next_hour
    traces = ledger.traces(start, hour + 1)
    traces["demand"] = np.vstack([traces["demand"][:-1], demand])
    capacity = traces["capacity"] * (1 - headroom)
    if headroom:
        capacity[-1] = planned_capacity(parameters, demand, traces["capacity"][-1], headroom)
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
