"""The one episode loop, which the harness and the controller both run."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from glb_gym.agents import Allocation, Step
from glb_gym.envs.actions import Decision
from glb_gym.envs.observations import Observation
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.kernels import Array
from glb_gym.model import Forecast, Scenario


class Episode(gymnasium.Wrapper):
    """An env over one whole scenario that records each step, and can let an agent play it.

    The agent gets copies, filled step by step, so it can see nothing later.
    """

    env: EquityGLBEnv

    def __init__(self, env: EquityGLBEnv, keep_allocations: bool = False) -> None:
        super().__init__(env)
        self.scenario = scenario = env.scenario
        steps, sites = scenario.price.shape
        self.served = np.zeros((steps, sites, len(scenario.models)))
        self.allocations = np.zeros((steps, *scenario.allowed.shape)) if keep_allocations else None
        self.shadow_prices = np.full((steps, 2, sites), np.nan)
        self._fleet = copy.deepcopy(scenario.fleet)
        self._seen = np.zeros_like(scenario.signals.table)
        self.reset()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Go back to the first step."""
        self.taken = 0
        self._seen[:] = 0.0
        self._observation, info = self.env.reset(seed=seed, options=options)
        return self._observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Carry out an action or a decision, and record what it served."""
        outcome = self.env.step(action)
        self._observation = outcome[0]
        self.served[self.taken] = self.env.core.episodes.served[0]
        if self.allocations is not None:
            self.allocations[self.taken] = outcome[4]["allocation"]
        self.taken += 1
        return outcome

    def play(
        self, agent: Any, steps: int | None = None, progress: Callable[[int], object] | None = None
    ) -> None:
        """Let an agent take the next `steps`, by default all. It is reset before the first."""
        scenario, footprints = self.scenario, self.env.core.episodes.footprints[0]
        forecast = forecast_of(agent)
        foresee = None if forecast is None else partial(_foresee, scenario, forecast)
        end = scenario.steps if steps is None else min(self.taken + steps, scenario.steps)
        if not self.taken and hasattr(agent, "reset"):
            agent.reset(self._fleet, scenario.steps)
        for index in range(self.taken, end):
            self._seen[index] = scenario.signals.table[index]
            seen, observation = self._seen[: index + 1], self._observation
            step = Step(self._fleet, scenario.steps, seen, footprints.copy(), observation, foresee)
            self.step(_as_decision(agent.act(step)))
            prices = getattr(agent, "shadow_prices", None)
            if getattr(prices, "shape", None) == footprints.shape:
                self.shadow_prices[index] = prices
            if progress is not None and (index % 16 == 15 or index == end - 1):
                progress(index + 1)


def forecast_of(agent: Any) -> Forecast | None:
    """Return the forecast that an agent declares, if any."""
    declared = getattr(agent, "forecast", None)
    return Forecast.of(declared) if isinstance(declared, Forecast | str) else None


def _as_decision(answer: Any) -> Decision:
    if answer is None:
        raise InputError("The agent's act returned None. Return Prices or an Allocation.")
    return answer if isinstance(answer, Decision) else Allocation(answer)


def _foresee(scenario: Scenario, forecast: Forecast, index: int) -> Array:
    leads = forecast.leads(scenario.step_hours, scenario.steps - index)
    first, now = np.array([0]), np.array([index])
    return forecast.predict(scenario.signals, scenario.step_hours, first, now, leads)[0]
