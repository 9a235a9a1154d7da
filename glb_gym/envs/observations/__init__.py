"""What a policy sees, which is never a later step. A kind of observation is a file and a row."""

import numpy as np
from gymnasium.spaces import Box

from glb_gym.envs.observations import raw, standings, summary
from glb_gym.envs.observations.base import Observation as Observation
from glb_gym.envs.observations.base import ObservationKind
from glb_gym.model import Fleet

OBSERVATION_KINDS = {
    "raw": ObservationKind(raw.raw_space, raw.new_observer),
    "summary": ObservationKind(summary.summary_space, summary.new_summarizer),
    "standings": ObservationKind(standings.standings_space, standings.new_ranker),
}
"""The values of the env's option `observation`."""


def observation_space(fleet: Fleet, leads: int, observation: str = "raw") -> Box:
    """Return the box of one env's observations, with `leads` steps of forecast."""
    present, ahead = OBSERVATION_KINDS[observation].space(fleet), raw.signals_space(fleet)
    low = np.hstack([present.low, np.tile(ahead.low, leads)])
    return Box(low, np.hstack([present.high, np.tile(ahead.high, leads)]))
