"""A trained network and its file: an `.npz` of plain arrays, with no pickle."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from glb_gym.agents.learned.archive import read_archive, write_archive
from glb_gym.agents.learned.features import PLAIN_FEATURES
from glb_gym.agents.learned.guided import GUIDED_FEATURES
from glb_gym.envs.settings import ACTIONS
from glb_gym.errors import FormatError
from glb_gym.model import checks
from glb_gym.solvers.resolve import Tuning

FORMAT, VERSION = "glb-gym policy", 1
NETWORKS = ("flat", "shared", "guided")
# Files keep the released names of the re-solve's constants.
_PRIOR_KEYS = (*Tuning._fields[:7], "softness", "early_doubt", "thrift")
SITE_SHAPES = {"shared": (PLAIN_FEATURES, 1), "guided": (GUIDED_FEATURES, 2)}
"""The inputs and outputs, per site, of the networks that all sites share."""


@dataclass(frozen=True, eq=False)
class Policy:
    """A network of tanh layers and a last linear one.

    - `flat` maps the env's observation to its action, for one size of fleet.
    - `shared` maps each site's part of the observation to that site's price action.
    - `guided` maps each site's features to log-factors on the two shadow prices that `prior` finds.

    In the last two, each hidden layer after the first also sees the mean over sites of its input.
    """

    network: str
    layers: list[tuple[np.ndarray, np.ndarray]]
    """Each layer's weights (inputs × outputs) and biases."""
    action: str = "price"
    price_scale: float = 2000.0
    prior: Tuning | None = None
    shape: tuple[int, ...] = ()
    """For `flat`: the numbers of sites and gateways that it was trained on."""
    notes: dict[str, Any] = field(default_factory=dict)
    """How it was trained."""

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """Return the mean action for one observation, or for N sites' features."""
        values = inputs.astype(np.float64)
        for depth, (weights, biases) in enumerate(self.layers[:-1]):
            if depth and self.network != "flat":
                values = np.hstack([values, np.broadcast_to(values.mean(axis=0), values.shape)])
            values = np.tanh(values @ weights + biases)
        return values @ self.layers[-1][0] + self.layers[-1][1]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy atomically."""
        header = {
            "network": self.network,
            "action": self.action,
            "price_scale": self.price_scale,
            "prior": self.prior and {key: getattr(self.prior, key) for key in _PRIOR_KEYS},
            "shape": self.shape,
            "notes": self.notes,
        }
        arrays: dict[str, np.ndarray] = {}
        for depth, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights{depth}": weights, f"biases{depth}": biases}
        write_archive(Path(path), FORMAT, VERSION, header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Policy":
        """Read a policy. Nothing in the file is executed."""
        header, arrays = read_archive(Path(path), FORMAT, VERSION)
        try:
            prior = header["prior"]
            policy = cls(
                checks.choice("network", header["network"], NETWORKS),
                [(arrays[f"weights{k}"], arrays[f"biases{k}"]) for k in range(len(arrays) // 2)],
                checks.choice("action mode", header["action"], ACTIONS),
                checks.number("price_scale", header["price_scale"], above=True),
                prior and Tuning(**{key: checks.number(key, prior[key]) for key in _PRIOR_KEYS}),
                tuple(header["shape"]),
                dict(header["notes"]),
            )
            policy._check()
        except (LookupError, TypeError, ValueError) as error:
            raise FormatError(
                f"{path} is a damaged policy ({error}). Train or copy it again."
            ) from None
        return policy

    def _check(self) -> None:
        for weights, biases in self.layers:
            checks.floats("a weight", weights)
            if weights.ndim != 2 or checks.floats("a bias", biases).shape != weights.shape[1:]:
                raise ValueError("a layer's shapes do not fit")
        if self.network == "flat":
            self(np.zeros(len(self.layers[0][0])))
        elif self(np.zeros((1, SITE_SHAPES[self.network][0]))).size != SITE_SHAPES[self.network][1]:
            raise ValueError("its output has the wrong size")
        if self.network == "guided":
            prior = self.prior
            if not prior or min(prior.memory, prior.rounds, prior.half_life) < 1:
                raise ValueError("its prior is missing or out of range")
            if not (prior.temperature and prior.anomaly_hours):
                raise ValueError("its prior is out of range")
