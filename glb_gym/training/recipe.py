"""A training run's settings. This module needs no torch."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from glb_gym.agents.learned.policy import SITE_SHAPES
from glb_gym.data.datasets import DATASETS, lacks_split, load_scenario, parse_source
from glb_gym.data.documents import Table, check_tables, read_tables
from glb_gym.envs.actions import action_space
from glb_gym.envs.observations import observation_space
from glb_gym.errors import InputError
from glb_gym.model import Scenario
from glb_gym.solvers.resolve import Tuning
from glb_gym.training.variety import MOST_SITES

VERSION = 1
COHORT = 8
"""How many episodes share a fleet, and with the paired reward also a window."""
PRIOR = Tuning()
"""The re-solve that a guided network corrects. Each policy file keeps its own copy."""

MOST_DECISIONS = 10_000_000  # In one rollout of all envs.
MOST_NUMBERS = 500_000_000  # In a rollout, a minibatch's activations or the weights: 2 GB each.

Width = Annotated[int, Field(ge=1, le=8192)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]


class Recipe(Table):
    """The defaults show learning on synthetic data within two minutes."""

    version: int = VERSION
    seed: Annotated[int, Field(ge=0)] = 0
    steps: Annotated[int, Field(ge=0, le=10**12)] = 800_000
    """Decisions to train on, rounded up to whole rollouts. With 0, the untrained policy is kept."""

    training: list[dict[str, Any]] = [{"source": "synthetic", "hours": 8760, "seed": 1}]
    """The arguments of `load_scenario`, for each scenario to train on."""
    validation: list[dict[str, Any]] = []
    """The same for picking the best policy. If empty, each training scenario's last quarter."""
    episode_hours: Positive = 432
    """The length of episodes and validation windows, where a scenario is that long."""
    variety: bool = False
    """Whether to train on synthetic fleets recombined from the training traces."""

    network: Literal["flat", "shared", "guided"] = "shared"
    hidden: Annotated[list[Width], Field(min_length=1, max_length=32)] = [32, 32]
    action: Literal["allocation", "price"] = "price"
    price_scale: Positive = 1000
    reward: Literal["terminal", "shaped", "paired"] = "shaped"
    imitation: Annotated[int, Field(ge=0, le=100_000)] = 0
    """For a guided network: episodes of its prior to learn from by regression, before PPO."""

    envs: Annotated[int, Field(ge=1, le=100_000)] = 128
    rollout: Annotated[int, Field(ge=2, le=1_000_000)] = 32
    """Decisions in each env between updates."""
    minibatch: Annotated[int, Field(ge=2)] = 1024
    epochs: Annotated[int, Field(ge=1, le=1000)] = 3
    learning_rate: Positive = 2e-3
    """Adam's rate, which falls to zero in a straight line."""
    gamma: Share = 0.5
    gae_lambda: Share = 0.0
    noise: Positive = 0.05
    """The standard deviation of exploration. Only a flat network learns to change it."""
    checkpoints: Annotated[int, Field(ge=1, le=100_000)] = 20
    """How many times the run validates and saves."""

    @classmethod
    def expand(cls, table: Any) -> Any:
        """Let one scenario stand for a list, and a name for a table."""
        lists = {key: _sources(table[key]) for key in ("training", "validation") if key in table}
        return {**table, **lists}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.training or not all("source" in s for s in self.training + self.validation):
            raise ValueError(
                'Give each scenario a source, such as training = { source = "world" }.'
            )
        if self.network == "flat" and (self.variety or self.reward == "paired"):
            raise ValueError('variety and the paired reward need network = "shared" or "guided".')
        if self.imitation and self.network != "guided":
            raise ValueError('imitation needs network = "guided".')
        if self.reward == "paired" and self.envs % COHORT:
            raise ValueError(f"The paired reward needs envs to be a multiple of {COHORT}.")
        if self.network != "flat" and self.action != "price":
            raise ValueError('Allocation actions need network = "flat".')
        if self.network == "flat" and len(self.training) > 1:
            raise ValueError('A flat network trains on one scenario. Use network = "shared".')
        if self.envs * self.rollout > MOST_DECISIONS:
            raise ValueError(
                f"envs × rollout is {self.envs * self.rollout:,}, above the limit of "
                f"{MOST_DECISIONS:,}. Lower one."
            )
        return self

    def check_size(self, training: list[Scenario]) -> None:
        """Refuse a run that would not fit in memory on these scenarios."""
        if self.network == "flat":
            fleet, rows = training[0].fleet, 1
            inputs = observation_space(fleet, 0).shape[0]
            outputs = action_space(fleet, self.action).shape[0]
        else:
            rows = max(MOST_SITES * self.variety, *(len(s.sites) for s in training))
            inputs, outputs = SITE_SHAPES[self.network]
        widths, decisions = [inputs, *self.hidden, outputs], self.envs * self.rollout
        batch = max(min(self.minibatch, decisions), self.envs)
        # A weight comes with its gradient and Adam's two moments, in the actor and the critic.
        sizes = {
            "envs or rollout": decisions * rows * (inputs + outputs),
            "hidden": 8 * sum(a * b for a, b in pairwise(widths)),
            "minibatch, envs or hidden": batch * rows * sum(widths),
        }
        for keys, numbers in sizes.items():
            if numbers > MOST_NUMBERS:
                raise InputError(
                    f"On this fleet the recipe needs {numbers:,} numbers in memory at once, above "
                    f"the limit of {MOST_NUMBERS:,}. Lower {keys}."
                )

    def earlier_meanings(self) -> list["Recipe"]:
        """Return what this recipe may have meant when an older checkpoint was begun.

        `world` then had the prices of its revision 1, and with no split it was the test year.
        """

        def earlier(options: dict[str, Any], unsplit: dict[str, str]) -> dict[str, Any]:
            source, options = parse_source(options["source"], options)
            defaults = {"revision": 1, **unsplit} if source == "world" else {}
            return defaults | options | {"source": source}

        return [
            self.model_copy(
                update={
                    "training": [earlier(options, unsplit) for options in self.training],
                    "validation": [earlier(options, unsplit) for options in self.validation],
                }
            )
            for unsplit in ({}, {"split": "test"})
        ]

    def scenarios(self) -> tuple[list[Scenario], list[Scenario]]:
        """Return the scenarios for training and for validation."""
        training, validation = (
            [load_scenario(**_with_split(options, split)) for options in part]
            for part, split in ((self.training, "train"), (self.validation, "validation"))
        )
        return (training, validation) if validation else hold_out(training)

    def hours_in(self, scenario: Scenario) -> float:
        """Return the length of an episode in a scenario."""
        return min(self.episode_hours, scenario.hours)


def load_recipe(path: str | os.PathLike[str] | None = None, **overrides: Any) -> Recipe:
    """Return a TOML file's recipe, or the default one, with some settings changed."""
    tables = {} if path is None else read_tables(Path(path), "recipe", VERSION)
    for key in tables.keys() & {"training", "validation"}:  # Fleet files lie beside the recipe.
        tables[key] = [_locate(source, Path(path or "").parent) for source in _sources(tables[key])]
    if "network" not in tables | overrides and (tables | overrides).get("action") == "allocation":
        tables["network"] = "flat"
    return check_tables(Recipe, tables | overrides, path or "The recipe")


def hold_out(scenarios: list[Scenario]) -> tuple[list[Scenario], list[Scenario]]:
    """Split each scenario into its first three quarters and the rest."""
    training, validation = [], []
    for scenario in scenarios:
        kept = scenario.steps * 3 // 4
        if not kept:
            raise InputError(f"{scenario.name} has one step, so none can be held out. Give more.")
        training.append(scenario.window(0, kept * scenario.step_hours))
        rest = scenario.window(kept, (scenario.steps - kept) * scenario.step_hours)
        validation.append(rest.replace(name=f"{scenario.name}, last quarter"))
    return training, validation


def reward_scale(scenario: Scenario, hours: float) -> float:
    """Return a scale under which any training episode's return is about −400."""
    signals, mu = scenario.signals, scenario.fleet.mu
    per_mwh = (
        np.abs(signals.price).mean() + mu @ signals.intensities.mean(axis=(0, 2)) / signals.sites
    )
    return 400 / (hours * float(per_mwh * signals.demand.sum(axis=1).mean()) or 400)


def _sources(value: Any) -> list[Any]:
    listed = value if isinstance(value, list | tuple) else [value]
    return [{"source": os.fspath(s)} if isinstance(s, str | os.PathLike) else s for s in listed]


def _with_split(options: dict[str, Any], split: str) -> dict[str, Any]:
    return options | {"split": split} if lacks_split(options["source"], options) else options


def _locate(options: Any, folder: Path) -> Any:
    if not isinstance(options, dict):
        return options
    source, options = parse_source(options.get("source"), options)
    if isinstance(source, str) and source not in DATASETS and Path(source).suffix:
        source = str(folder / source)
    return options if source is None else options | {"source": source}
