"""Actions, and the exact decisions that agents may give instead. A mode is a file and a row."""

from functools import partial

from glb_gym.envs.actions import allocation, dual, loads, price
from glb_gym.envs.actions.base import ActionMode
from glb_gym.envs.actions.decisions import Action as Action
from glb_gym.envs.actions.decisions import Allocation as Allocation
from glb_gym.envs.actions.decisions import Decision as Decision
from glb_gym.envs.actions.decisions import Loads as Loads
from glb_gym.envs.actions.decisions import Prices as Prices
from glb_gym.model import Fleet

_DUAL = ActionMode(
    lambda fleet: 2 * len(fleet.sites), dual.new_reader, recalled=True, sets_shadow_prices=True
)
ACTION_MODES = {
    "allocation": ActionMode(allocation.size, allocation.new_reader, names_routes=True),
    "price": ActionMode(lambda fleet: len(fleet.sites), price.new_reader, recalled=True),
    "dual": _DUAL,
    "eased": _DUAL._replace(easing_hours=6.0),
}
"""The values of the env's option `action`."""

MODES = ACTION_MODES | {
    "exact allocation": ActionMode(
        allocation.size, partial(allocation.new_reader, exact=True), names_routes=True
    ),
    "exact price": ActionMode(
        lambda fleet: len(fleet.sites), partial(price.new_reader, exact=True)
    ),
    "loads": ActionMode(lambda fleet: fleet.parameters.energy.size, loads.new_reader),
}
"""Those, and the modes of the exact decisions."""


def action_size(fleet: Fleet, mode: str) -> int:
    """Return the number of entries in an action."""
    return MODES[mode].size(fleet)
