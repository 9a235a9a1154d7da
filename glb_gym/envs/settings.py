"""The options that every form of the env shares."""

import os
from dataclasses import dataclass, fields
from typing import Any

from glb_gym.data.datasets import load_scenario, with_split
from glb_gym.envs.actions import ACTION_MODES
from glb_gym.envs.observations import OBSERVATION_KINDS
from glb_gym.errors import InputError
from glb_gym.model import Scenario, checks
from glb_gym.model.forecast import Forecast

ACTIONS = tuple(name for name, mode in ACTION_MODES.items() if not mode.easing_hours)
"""The modes in which an action of unknown origin may be read. An eased one must be named."""
OBSERVATIONS = tuple(OBSERVATION_KINDS)
REWARDS = ("terminal", "shaped", "relative", "vector")
LAYOUTS = ("flat", "sites")
INFOS = ("brief", "full")
RENDER_MODES = ("ansi", "rgb_array")


known_options = checks.known_keywords("env option", "A dataset's options go to load_scenario.")
ScenarioSource = Scenario | str | os.PathLike[str]


@dataclass(frozen=True)
class Settings:
    """An env's arguments; `EquityGLBEnv` describes them."""

    scenario: ScenarioSource | None = None
    episode_hours: float | None = None
    action: str = "allocation"
    reward: str = "terminal"
    reward_scale: float = 1e-3
    price_scale: float = 2000.0
    forecast: Forecast | str | None = None
    render_mode: str | None = None
    history_hours: float | None = None
    observation: str = "raw"
    info: str = "brief"
    layout: str = "flat"

    def __post_init__(self) -> None:
        checks.choice("action mode", self.action, ACTION_MODES)
        checks.choice("observation", self.observation, OBSERVATIONS)
        checks.choice("reward", self.reward, REWARDS)
        checks.choice("layout", self.layout, LAYOUTS)
        checks.choice("info", self.info, INFOS)
        checks.number("reward_scale", self.reward_scale, above=True)
        checks.number("price_scale", self.price_scale, above=True)
        if self.render_mode is not None:
            checks.choice("render_mode", self.render_mode, RENDER_MODES)

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Settings":
        """Build settings from those of a function's arguments that are env options."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def require_scalar_reward(self, who: str) -> None:
        """Refuse the vector reward."""
        if self.reward == "vector":
            raise InputError(
                f'{who} has no place for reward="vector". Use "shaped" or "terminal", or weigh the '
                "single env's entries with a wrapper such as MO-Gymnasium's LinearReward."
            )

    def episodes(self) -> tuple[Scenario, int, int]:
        """Return the scenario from which episodes are drawn, their steps, and their history's."""
        hours = self.episode_hours
        if self.scenario is None:
            scenario = load_scenario("synthetic", hours=8760, seed=1)  # Seed 0 is for scoring.
            hours = 432 if hours is None else hours
        else:
            scenario = load_scenario(**with_split(self.scenario, "train"))
        history = scenario.history_steps
        if self.history_hours is not None:
            history = scenario.steps_before(self.history_hours, "history_hours")
        room = scenario.steps - max(history - scenario.history_steps, 0)
        steps = room if hours is None else scenario.steps_in(hours, "episode_hours")
        if not 0 < steps <= room:
            raise InputError(
                f"history_hours={self.history_hours} leaves no room for an episode in the "
                f"{scenario.hours:g} hours of {scenario.name}. Shorten it, or episode_hours."
            )
        return scenario, steps, history


Settings.__init__ = known_options(Settings.__init__)  # type: ignore[method-assign]
