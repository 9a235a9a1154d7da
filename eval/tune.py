"""Show how the agents' built-in constants fare beside their neighbours: python eval/tune.py

Name rates, step_sizes, bent, gains, plus or switching to run one part. It uses only the train and
validation splits of the tasks, and synthetic fleets recombined from `world`'s validation split.
"""

import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from glb_gym import Scenario, evaluate, load_scenario, make_agent
from glb_gym.agents import eglb
from glb_gym.agents.eglb_plus import EGLBPlus
from glb_gym.model.terminal import worst_site
from glb_gym.training.diverse_fleets import diverse_fleet, draw_sites


def tuning_sets() -> dict[str, list[Scenario]]:
    """Return the windows to tune on, by name."""
    train, validation = (load_scenario("world", split=split) for split in ("train", "validation"))
    rng = np.random.default_rng(0)
    sizes = [draw_sites(validation, 12, rng) for _ in range(40)]
    return {
        "train": train.windows(432),
        "validation": validation.windows(432),
        "synthetic fleets": [diverse_fleet([validation], sites, 432, 0, rng) for sites in sizes],
    }


def rates() -> Iterator[tuple[str, Any]]:
    """eGLB with a fixed rate. docs/evidence/results.md takes the best on validation."""
    for rate in (3e-6, 1e-5, 2e-5, 3e-5, 5e-5, 1e-4, 1.7e-4):
        yield f"eglb, learning_rate {rate:g}", make_agent("eglb", learning_rate=rate)


def step_sizes() -> Iterator[tuple[str, Any]]:
    """eGLB with no rate given."""
    for mirror, size in eglb.STEP_SIZES.copy().items():
        for factor in (0.5, 0.7, 1, 1.4, 2):
            with mock.patch.dict(eglb.STEP_SIZES, {mirror: size * factor}):
                yield (
                    f"eglb, {mirror} step size {size * factor:.3g}",
                    make_agent("eglb", mirror=mirror),
                )


def bent() -> Iterator[tuple[str, Any]]:
    """How much longer those steps are under bent impacts, on the task `steep`."""
    for factor in (0.7, 1, 1.5, 2, 3):
        with mock.patch.object(worst_site, "_BENT_STEPS", factor):
            yield f"eglb, bent steps {factor:g}", make_agent("eglb")


def gains() -> Iterator[tuple[str, Any]]:
    """The feedback rule."""
    for divisor in (6, 4, 3, 2.5, 2, 1.5):
        yield f"feedback, gain 1/{divisor:g}", make_agent("feedback", gain=1 / divisor)


def plus(constants: str = "tuning") -> Iterator[tuple[str, Any]]:
    """eglb-plus, with one constant at a time halved or raised by half."""
    yield "eglb-plus", make_agent("eglb-plus")
    default = getattr(EGLBPlus, constants)
    for name, value in default._asdict().items():
        for factor in (0.5, 1.5) if constants != "tuning" or "discount" not in name else ():
            agent = make_agent("eglb-plus")
            setattr(agent, constants, default._replace(**{name: value * factor}))
            yield f"eglb-plus, {name} {value * factor:.3g}", agent


def switching() -> Iterator[tuple[str, Any]]:
    """The same for its constants under a switching cost, on `cloud`."""
    return plus("switching_tuning")


def cloud_sets() -> dict[str, list[Scenario]]:
    """Return every third window of `cloud` train, and every second of its validation split."""
    return {
        f"cloud {split}": load_scenario("cloud", split=split).windows(336, history=168)[::stride]
        for split, stride in (("train", 3), ("validation", 2))
    }


def steep_sets() -> dict[str, list[Scenario]]:
    """Return the windows of `steep`."""
    return {
        f"steep {split}": load_scenario("steep-v0", split=split).windows(432)
        for split in ("train", "validation")
    }


if __name__ == "__main__":
    sections: dict[str, Any] = {
        section.__name__: section for section in (rates, step_sizes, bent, gains, plus, switching)
    }
    for name in sys.argv[1:] or sections:
        sets = {"switching": cloud_sets, "bent": steep_sets}.get(name, tuning_sets)()
        print(f"{'mean gap':40}", *(f"{heading:>17}" for heading in sets))
        for label, agent in sections[name]():
            gaps = (np.mean([evaluate(agent, window).gap for window in s]) for s in sets.values())
            print(f"{label:40}", *(f"{gap:17.2%}" for gap in gaps), flush=True)
