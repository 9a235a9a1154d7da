"""What every kind of observation has."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from glb_gym.envs.state import Episodes
from glb_gym.kernels import by_type
from glb_gym.model import Fleet, Signals
from glb_gym.model.parameters import Parameters

Observation = NDArray[np.float32]


class ObservationKind(NamedTuple):
    """A row of the table of observations.

    Attributes:
        space: The box of one env's observations on a fleet, less any forecast.
        observer: Given a fleet, its signals and the steps of history, the named tuple on which
            `observe` dispatches. Its `signals` have a row for each step, and its `for_thread()`
            has scratch space of its own.
    """

    space: Callable[[Fleet], Box]
    observer: Callable[[Fleet, Signals, int], Any]


@by_type
def observe(
    observer: Any,
    parameters: Parameters,
    episodes: Episodes,
    episode: int,
    steps: int,
    out: Observation,
) -> None:
    """Write an episode's observation, less the forecast."""
    raise NotImplementedError
