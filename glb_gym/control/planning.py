"""One step of an agent, in the episode loop that `evaluate` uses, after the hours on the books."""

import copy
from typing import Any

import numpy as np

from glb_gym.agents.registry import ConfiguredPolicy, name_of
from glb_gym.arrays import Array
from glb_gym.control.alerts import capacity_alerts
from glb_gym.control.capacity import planned_capacity, raised_to_fit, servable
from glb_gym.control.caps import Caps
from glb_gym.control.clock import start_of
from glb_gym.control.controls import Controls, held_shares
from glb_gym.control.ledger import Entries, model_mix
from glb_gym.control.memory import AgentMemory, resume
from glb_gym.control.plan import Plan
from glb_gym.control.readings import DEMAND_MAX_AGE
from glb_gym.control.reserve import AT_LOSS, Outlook, demand_ages, high_demand
from glb_gym.control.state import State
from glb_gym.control.weights import shares_of, standby_of
from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Driver, Episode, forecast_of
from glb_gym.evaluation.harness import prepare
from glb_gym.model import Forecast, Scenario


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


def plan_hour(
    agent: Any, state: State, last: Plan | None, controls: Controls, history_from: int | None
) -> tuple[Plan, Entries, AgentMemory | None]:
    """Let an agent decide the first hour that the state's ledger has no plan for.

    An agent whose memory is stored takes up from there. Any other is played through the period
    so far. Either way the earlier hours keep the loads on the books, whatever it would decide.
    `last` is the plan in force. Returns the new one, its ledger entry and the agent's memory.
    """
    fleet, ledger, hour = state.layout.fleet, state.ledger, state.ledger.next_hour
    parameters, headroom = fleet.parameters, controls.headroom or 0.0
    demand, capacity = (ledger.traces(hour, hour + 1)[name][0] for name in ("demand", "capacity"))
    reachable = capacity @ fleet.allowed / parameters.resource.min()
    level, high = (np.minimum(mw, reachable) for mw in high_demand(ledger))
    # Caps take the reserve's place. So does a stated headroom, while the demand is fresh.
    reserved = (controls.headroom is None) | (demand_ages(ledger) > DEMAND_MAX_AGE)
    reserved &= controls.headroom != 0 and controls.max_requests is None
    most = raised_to_fit(parameters, demand, high * reserved, capacity * (1 - headroom))

    free = 1 - (1 - headroom) * demand.sum() / most.sum() if (most > demand).any() else headroom
    offered = planned_capacity(parameters, demand, capacity, min(free, 0.99)) if free else capacity
    scenario = _period_scenario(state, offered, headroom, history_from)
    episode, memory = _play(agent, state, scenario)
    assert episode.allocations is not None
    index = hour - state.period_start
    served, allocation = episode.served[index], episode.allocations[index]
    accepted, mix = allocation.sum(axis=0), model_mix(served[None])[0]
    used, room = served @ parameters.resource, capacity / (mix @ parameters.resource)
    wanted = shares_of(allocation, fleet.allowed, scenario.capacity[index], used)

    routes = fleet.allowed & (capacity > 0)[:, None] | (wanted > 0)  # All may be down.
    shadow_prices, held = episode.shadow_prices[index], held_shares(last, fleet, routes)
    prices = _whole_prices(scenario, index, shadow_prices)
    outlook = Outlook(demand, np.minimum(level + AT_LOSS * (most - level), most), most)
    shares = controls.applied(wanted, held, routes, room, prices, outlook)
    if shares is not wanted:
        served = np.minimum(shares @ accepted, room)[:, None] * mix
    caps = None
    if controls.max_requests is not None:
        requests = (
            controls.max_requests * capacity / np.fmax(state.full_capacity(), capacity).clip(1e-9)
        )
        # An agent with no shadow prices shows what it prefers only by how far it fills each site.
        fills = (used / capacity.clip(1e-9)).round(2) * np.isnan(shadow_prices).all()
        order = np.lexsort([prices, -fills])
        caps = Caps.of(shares * demand, routes, high, room, requests, order, controls.min_share)
    plan = Plan(
        time=start_of(hour),
        sites=fleet.sites,
        gateways=fleet.gateways,
        shares=shares,
        served=served,
        models=tuple(model.name for model in fleet.models),
        unserved=_unserved(demand, served),
        agent=name_of(agent),
        period_start=start_of(state.period_start),
        period_hours=state.period_hours,
        alerts=(*capacity_alerts(fleet, demand, capacity, headroom, _unserved(demand, accepted)),),
        notes=(),
        demand=demand,
        capacity=capacity,
        standby=standby_of(shares, fleet.allowed, capacity),
        caps=caps,
    )
    planned = shares, served, demand, capacity, shadow_prices, np.zeros(())
    return plan, Entries(*(part[None] for part in planned)), memory


def _unserved(demand: Array, served: Array) -> float:
    """Return the MW of an hour's demand that are not served, beyond rounding."""
    left = float(demand.sum() - served.sum())
    return left if left > 1e-6 * demand.sum() else 0.0


def _whole_prices(scenario: Scenario, index: int, shadow_prices: Array) -> Array:
    """Return the $ per MWh of demand at each site, with the agent's shadow prices if it has any."""
    signals, fleet = scenario.signals, scenario.fleet
    prices = fleet.rates.of_energy(signals)[index]
    prices += np.nansum(shadow_prices * [signals.carbon[index], signals.water[index]], axis=0)
    return prices * fleet.parameters.energy.mean(axis=1)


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
    state: State, offered: Array, headroom: float, history_from: int | None
) -> Scenario:
    """Return the period as the agent may know it, with the capacity that it is `offered` now.

    The hours to come repeat the present one.
    """
    fleet, ledger, start = state.layout.fleet, state.ledger, state.period_start
    parameters, hour = fleet.parameters, ledger.next_hour
    traces = ledger.traces(start, hour + 1)
    capacity = traces["capacity"] = np.vstack([traces["capacity"][:-1] * (1 - headroom), offered])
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
