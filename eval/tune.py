"""Show how the agents' built-in constants fare beside their neighbours: python eval/tune.py

Name rates, paces or plus to run one part. It uses only the train and validation splits of `world`,
and synthetic fleets recombined from the validation split. Run `glb-gym data fetch world` first.
"""

import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from glb_gym import Scenario, evaluate, load_scenario, make_agent
from glb_gym.agents import eglb
from glb_gym.solvers.resolve import Tuning
from glb_gym.training.domain_randomization import randomized_fleet


def tuning_sets() -> dict[str, list[Scenario]]:
    """Return the windows to tune on, by name."""
    train, validation = (load_scenario("world", split=split) for split in ("train", "validation"))
    rng = np.random.default_rng(0)
    fleets = (randomized_fleet(validation, 432, rng) for _ in range(40))
    return {
        "train": train.windows(432),
        "validation": validation.windows(432),
        "synthetic fleets": [fleet.window(0, hours) for fleet, hours in fleets],
    }


def rates() -> Iterator[tuple[str, Any]]:
    """eGLB with a fixed rate. The leaderboard takes the best on validation."""
    for rate in (3e-6, 1e-5, 2e-5, 3e-5, 5e-5, 1e-4, 1.7e-4):
        yield f"eglb, learning_rate {rate:g}", make_agent("eglb", learning_rate=rate)


def paces() -> Iterator[tuple[str, Any]]:
    """eGLB with no rate given."""
    for mirror, pace in eglb.STEP_SIZES.copy().items():
        for factor in (0.5, 0.7, 1, 1.4, 2):
            with mock.patch.dict(eglb.STEP_SIZES, {mirror: pace * factor}):
                yield f"eglb, {mirror} pace {pace * factor:.3g}", make_agent("eglb", mirror=mirror)


def plus() -> Iterator[tuple[str, Any]]:
    """eglb-plus, with one constant at a time halved or raised by half."""
    yield "eglb-plus", make_agent("eglb-plus")
    for name, value in Tuning()._asdict().items():
        for factor in (0.5, 1.5):
            agent = make_agent("eglb-plus")
            agent.tuning = Tuning(**{name: value * factor})
            yield f"eglb-plus, {name} {value * factor:.3g}", agent


if __name__ == "__main__":
    sets = tuning_sets()
    print(f"{'mean gap':40}", *(f"{name:>17}" for name in sets))
    sections = {section.__name__: section for section in (rates, paces, plus)}
    for name in sys.argv[1:] or sections:
        for label, agent in sections[name]():
            gaps = (np.mean([evaluate(agent, window).gap for window in s]) for s in sets.values())
            print(f"{label:40}", *(f"{gap:17.2%}" for gap in gaps), flush=True)
