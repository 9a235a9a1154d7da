"""What every action mode has."""

from collections.abc import Callable
from typing import Any, NamedTuple

from glb_gym.arrays import Array
from glb_gym.envs.state import Episodes
from glb_gym.kernels import by_type, inline
from glb_gym.kernels.simd import Vector
from glb_gym.model import Fleet
from glb_gym.model.parameters import Parameters


class ActionMode(NamedTuple):
    """A row of the table of action modes.

    Attributes:
        size: The number of entries in an action on a fleet.
        reader: Given a fleet and the price scale, the named tuple on which `carry_out` dispatches.
        recalled: Whether the summary observation recalls these actions.
        names_routes: Whether they say whose demand is shed.
        sets_shadow_prices: Whether they price the footprints, which suits a sharper shaped reward.
        easing_hours: If above 0, what is carried out is the actions' running mean over so long.
    """

    size: Callable[[Fleet], int]
    reader: Callable[[Fleet, float], Any]
    recalled: bool = False
    names_routes: bool = False
    sets_shadow_prices: bool = False
    easing_hours: float = 0.0


BLOCK = 32
"""So many episodes' actions are read ahead together."""


@by_type
def read_ahead(mode: Any, parameters: Parameters, actions: Array) -> None:
    """Do for a block of episodes what needs only their actions, so that their sums overlap."""


@by_type
def carry_out(
    mode: Any,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    """Set what an episode serves, and its `routes` unless they are empty; return the MW shed."""
    raise NotImplementedError


@inline
def boxed(value: Vector) -> Vector:
    """Clip to the box of actions."""
    return min(max(value, -1.0), 1.0)
