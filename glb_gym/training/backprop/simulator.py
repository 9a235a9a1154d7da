"""The smoothed simulator: episodes in torch, whose cost has a gradient to the prices."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from glb_gym.errors import InputError
from glb_gym.model import Scenario, checks
from glb_gym.model.terminal.batches import stack_terms
from glb_gym.training.backprop.soft_routing import LEAST_TEMPERATURE, SoftRouting


class SignalTensors(NamedTuple):
    """One step's `Signals` in B episodes. Demand is B×J, and the others are B×N."""

    price: Tensor
    carbon: Tensor
    water: Tensor
    capacity: Tensor
    demand: Tensor


class SoftSimulator:
    """Plays B scenarios once, side by side, with a routing that torch can differentiate.

    The env fills the cheapest sites first. Here a site's load rises from idle to full over a range
    of prices as wide as the `temperature`, so the objective tends to the env's as that goes to 0.
    Tensors are returned on the CPU, in torch's default dtype. None tells of a later step.

    Args:
        scenarios: They share their numbers of steps, sites and gateways, and their length of step.
            Each has one model size. All else may differ.
        temperature: τ in $/MWh of demand, one number or B. It may be changed between steps.

    Attributes:
        steps: The episodes' length.
        index: The number of steps already taken.

    Example:
        >>> hour = Scenario(price=[[10, 30]], carbon=0, water=0, demand=[[1]])
        >>> simulator = SoftSimulator([hour], temperature=40)
        >>> simulator.step(simulator.now.price), simulator.objective()
        (tensor([[0.7500, 0.2500]]), tensor([15.]))
    """

    def __init__(self, scenarios: Iterable[Scenario], temperature: ArrayLike) -> None:
        scenarios = _checked(scenarios)
        fleets, signals = [s.fleet for s in scenarios], [s.signals for s in scenarios]
        parameters = [fleet.parameters for fleet in fleets]
        self.steps, self.index, self.temperature = scenarios[0].steps, 0, temperature
        _per_episode("temperature", temperature, len(fleets), LEAST_TEMPERATURE)
        self._step_hours, self._terms = scenarios[0].step_hours, stack_terms(parameters)
        self._allowed = np.array([fleet.allowed for fleet in fleets])
        self._worst_sites = _stack(s.worst_sites for s in scenarios)[:, None, None]

        # Those with an axis for the steps are B×T×…. The others are B×1×…, to broadcast over it.
        self._table = _stack(rows.table for rows in signals)
        self._demand = np.array([rows.demand for rows in signals])
        self._room = np.array([s.capacity / s.models[0].resource for s in scenarios])
        self._intensities = _stack(np.hstack([rows.intensities, rows.budgeted]) for rows in signals)
        self._energy_prices = _stack(s.fleet.rates.of_energy(s.signals) for s in scenarios)
        self._idle_power = _stack(s.capacity * s.fleet.parameters.idle for s in scenarios)
        self._power_per_load = _stack(fleet.energy.T for fleet in parameters)
        self._quality_prices = _stack(fleet.rates.served for fleet in fleets)[:, None]
        self._unserved_prices = np.array([fleet.rates.unserved for fleet in fleets])
        self._switching_cost = _stack(s.switching_cost for s in scenarios)

        # The loads before the first step count for nothing, since its rise is free.
        self._loads = [torch.zeros_like(self._power_per_load)]
        self._footprints = torch.zeros_like(self._intensities[:, 0])

    @property
    def now(self) -> SignalTensors:
        """The signals of the step that is to be taken."""
        self._require_steps(1)
        _, sites, gateways = self._allowed.shape
        row = _for_network(self._table[:, self.index])
        return SignalTensors(*row.split([sites] * 4 + [gateways], dim=1))

    @property
    def hours_left(self) -> float:
        """The hours to the end, with the step that is to be taken."""
        return (self.steps - self.index) * self._step_hours

    @property
    def footprints(self) -> Tensor:
        """B×2×N: each site's carbon (t) and water (m³) so far."""
        return _for_network(self._footprints[:, :2])

    @property
    def budgeted_footprints(self) -> Tensor:
        """B×2×N: the same as budgets count them, which may leave out off-site water."""
        return _for_network(self._footprints[:, 2:])

    def step(self, prices: Tensor, switching_weight: Tensor | float = 1.0) -> Tensor:
        """Route one step as `Prices` does, and return the loads (B×N, MW).

        Args:
            prices: B×N, whole prices in $/MWh of server energy.
            switching_weight: The share of the switching cost that routing counts; one number or B.
        """
        prices, shape = torch.as_tensor(prices), self._allowed.shape[:2]
        if prices.shape != shape:
            raise InputError(f"Prices must have shape {shape}: B×N, not {tuple(prices.shape)}.")
        return self.play(prices[:, None], switching_weight)[:, 0]

    def play(self, prices: Tensor, switching_weight: Tensor | float = 1.0) -> Tensor:
        """Take T steps in one call, at prices (B×T×N) that are set in advance. Return the loads."""
        episodes, sites, _ = self._allowed.shape
        if prices.ndim != 3 or prices.shape[::2] != (episodes, sites):
            raise InputError(f"Prices to play must have shape ({episodes}, T, {sites}): B×T×N.")
        self._require_steps(prices.shape[1])
        taken = slice(self.index, self.index + prices.shape[1])
        weight = torch.as_tensor(switching_weight, dtype=torch.float64).cpu().reshape(-1, 1)
        _per_episode("switching_weight", weight.detach()[:, 0].numpy(), episodes, 0.0)
        checks.floats("prices", prices.detach().cpu().numpy(), error=InputError)
        temperature = _per_episode("temperature", self.temperature, episodes, LEAST_TEMPERATURE)
        load_prices = prices.cpu() * self._power_per_load + self._quality_prices
        rise_prices = weight * self._switching_cost * ((self.index > 0) / self._step_hours)
        offers = load_prices, rise_prices, self._loads[-1][:, -1]
        limits = self._room[:, taken], self._demand[:, taken], self._allowed
        loads = SoftRouting.apply(*offers, *limits, temperature, self._unserved_prices)
        added = self._energy(loads, taken)[:, :, None] * self._intensities[:, taken]
        self._footprints, self.index = self._footprints + added.sum(dim=1), taken.stop
        self._loads.append(loads)
        return _for_network(loads)

    def operating_costs(self) -> Tensor:
        """Return the $ (B) that the steps so far have cost, without the terminal cost."""
        loads, taken = torch.cat(self._loads, dim=1)[:, 1:], slice(self.index)
        costs = self._energy(loads, taken) * self._energy_prices[:, taken]
        costs = costs + loads * self._quality_prices * self._step_hours
        switching = loads.diff(dim=1).relu() * self._switching_cost[:, None]
        unserved = torch.from_numpy(self._demand[:, taken].sum(axis=(1, 2))) - loads.sum((1, 2))
        unserved_prices = torch.from_numpy(self._unserved_prices).nan_to_num(posinf=0.0)
        shedding = unserved * unserved_prices * self._step_hours
        return _for_network(costs.sum((1, 2)) + switching.sum((1, 2)) + shedding)

    def objective(self) -> Tensor:
        """Return each finished episode's cost (B, $): the operating and the terminal costs."""
        if self.index < self.steps:
            raise InputError(
                f"The objective needs all {self.steps} steps, and {self.index} are taken. Take the "
                "rest, or use operating_costs() and footprints."
            )
        terms, hours = self._terms, self.steps * self._step_hours
        hourly, budgeted = (self._footprints / hours).split(2, dim=1)
        curves = torch.from_numpy(terms.curves)
        pieces = curves[..., 1::2] * hourly[..., None] ** curves[..., :1] + curves[..., 2::2]
        ranked = pieces.amax(dim=3).sort(dim=2, descending=True).values
        shares = (torch.arange(ranked.shape[2]) < self._worst_sites) / self._worst_sites
        equity = torch.from_numpy(terms.mu) * shares * ranked
        overruns = (budgeted - torch.from_numpy(terms.budgets)).relu()
        terminal = (equity + torch.from_numpy(terms.overrun_prices) * overruns).sum((1, 2))
        return self.operating_costs() + _for_network(hours * terminal)

    def _energy(self, loads: Tensor, steps: slice) -> Tensor:
        """Return the MWh of server energy (B×T×N) that these loads draw in those steps."""
        return (self._idle_power[:, steps] + self._power_per_load * loads) * self._step_hours

    def _require_steps(self, count: int) -> None:
        if self.index + count > self.steps:
            raise InputError(f"The episodes end after {self.steps} steps. Make a new simulator.")


def _checked(scenarios: Iterable[Scenario]) -> list[Scenario]:
    listed = list(scenarios) if isinstance(scenarios, Iterable) else []
    if not listed or not all(isinstance(scenario, Scenario) for scenario in listed):
        raise InputError("SoftSimulator needs a list of scenarios, such as task.windows('train').")
    for scenario in listed:
        first, shape = ((s.steps, *s.allowed.shape, s.step_minutes) for s in (listed[0], scenario))
        if shape != first:
            raise InputError(
                f"{scenario.name} has (steps, sites, gateways, step_minutes) = {shape}, but the "
                f"first scenario has {first}. Give each shape a SoftSimulator of its own."
            )
        if len(scenario.models) > 1:
            raise InputError(
                f"{scenario.name} has several model sizes, which SoftSimulator cannot choose "
                "among. Keep one, with scenario.replace(models=scenario.models[:1])."
            )
    return listed


def _per_episode(name: str, values: ArrayLike, episodes: int, low: float) -> np.ndarray:
    """Check one number or B, and return B."""
    array = checks.floats(name, values, low, InputError)
    if array.shape not in ((), (1,), (episodes,)):
        raise InputError(f"{name} must be one number, or one for each of the {episodes} scenarios.")
    return np.full(episodes, array)


def _stack(arrays: Iterable[ArrayLike]) -> Tensor:
    return torch.from_numpy(np.array(list(arrays), float))


def _for_network(values: Tensor) -> Tensor:
    """Return a copy in the dtype of the caller's network. The books are kept in doubles."""
    return values.to(torch.get_default_dtype(), copy=True)
