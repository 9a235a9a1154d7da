"""A one-line rule on the dual env, which any learned policy should be held against."""

from dataclasses import dataclass

import numpy as np

from glb_gym.agents.learned.summaries import summarize
from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Action
from glb_gym.envs.observations.summary import count_means
from glb_gym.model import Fleet, checks


@dataclass
class Feedback:
    """Price each site by how near it stands to the worst: `gain * observation[:2N]`.

    That is its action on `EquityGLBDual-v0`. It makes that observation itself, so it plays any env.

    Attributes:
        gain: The dual action for each unit of standing.

    Example:
        >>> from glb_gym import evaluate
        >>> evaluate(Feedback(), "synthetic").gap < evaluate("nearest", "synthetic").gap
        True
    """

    gain: float = 1 / 3  # Chosen on validation: python eval/tune.py gains

    def __post_init__(self) -> None:
        checks.number("gain", self.gain)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode."""
        self._means = np.zeros(count_means(fleet))

    def act(self, step: Step) -> Action:
        """Turn the sites' standings in carbon and water into a dual action."""
        observation = summarize(step, self._means, np.zeros(0))
        return Action(self.gain * observation[: 2 * len(step.fleet.sites)], "dual")
