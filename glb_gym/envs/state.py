"""What a batch of episodes has come to."""

from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array, Indices
from glb_gym.model import Fleet
from glb_gym.model.costs import TERMS


class Episodes(NamedTuple):
    """The state of B episodes. It is all zeros at their start, but for `first` and `means`.

    Attributes:
        first: B, the scenario's step at which each began.
        taken: B, steps taken.
        costs: B×terms, the operating costs so far in $, in the order of `costs.TERMS`.
        footprints: B×2×N, carbon (t) and water (m³) so far.
        equity_paid: B, the $ of the equity cost that rewards have already charged.
        served: B×N×L, the MW of demand served in the last step.
        unserved: B, the MW left unserved in the last step.
        previous: B×N, each site's MW in the last step that was charged. It is B×0 with no
            switching cost.
        means: B×K, the running means behind the summary observation. It is B×0 with the raw one.
        onsite_water: B×N, m³ so far, where budgets count it apart. It is B×0 with no budgets.
    """

    first: Indices
    taken: Indices
    costs: Array
    footprints: Array
    equity_paid: Array
    served: Array
    unserved: Array
    previous: Array
    means: Array
    onsite_water: Array


def new_episodes(fleet: Fleet, size: int, means: int = 0) -> Episodes:
    """Return `size` episodes that have not begun, with room for so many running `means`."""
    return Episodes(
        first=np.zeros(size, np.int64),
        taken=np.zeros(size, np.int64),
        costs=np.zeros((size, len(TERMS))),
        footprints=np.zeros((size, 2, len(fleet.sites))),
        equity_paid=np.zeros(size),
        served=np.zeros((size, len(fleet.sites), len(fleet.models))),
        unserved=np.zeros(size),
        previous=np.zeros((size, len(fleet.parameters.switching_cost))),
        means=np.zeros((size, means)),
        onsite_water=np.zeros((size, fleet.parameters.budgets.shape[1])),
    )


def restore_arrays(arrays: dict[str, np.ndarray], stored: dict[str, np.ndarray]) -> None:
    """Overwrite arrays with a checkpoint's, which in version 1 lacks some fields of `Episodes`."""
    for name, array in arrays.items():
        field = name.rpartition(".")[2]
        if field == "costs":  # Terms that are newer than the checkpoint cost nothing.
            array[...] = np.pad(stored[name], ((0, 0), (0, len(TERMS) - stored[name].shape[1])))
        else:
            array[...] = stored.get(name, 0) if field in _SINCE_VERSION_1 else stored[name]


_SINCE_VERSION_1 = ("unserved", "previous", "means", "onsite_water")
