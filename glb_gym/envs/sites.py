"""The map between an env's flat observations and actions, and a row for each site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from glb_gym.arrays import Indices
from glb_gym.envs.observations.raw import LIMIT
from glb_gym.model import Fleet

_LABEL = "glb_gym_sites"  # The attribute of an observation space that holds its map's fields.


class _Block(NamedTuple):
    """Consecutive entries of a flat observation, with one for each site, gateway or fleet.

    `needs` is the field of `SiteMap` without which the observation lacks them.
    """

    name: str
    each: str = "site"
    needs: str = "sites"


def _blocks(*names: str, each: str = "site", needs: str = "sites") -> list[_Block]:
    return [_Block(name, each, needs) for name in names]


_SIGNALS = [*_blocks("price", "carbon", "water", "capacity"), _Block("demand", "gateway")]
_STANDINGS = _blocks("carbon_standing", "water_standing")
_OBSERVATIONS = {
    "raw": [
        *_SIGNALS,
        *_STANDINGS,
        *_blocks("carbon_equity_cost", "water_equity_cost", "time_left", each="fleet"),
        *_blocks("previous_load", needs="switching"),
        *_blocks("carbon_budget_used", "water_budget_used", needs="budgets"),
    ],
    "summary": [
        *_STANDINGS,
        *_blocks("carbon_action", "water_action", "load", "price", "carbon", "water", "capacity"),
        *_blocks("switching_cost", "previous_load", needs="switching"),
        *_blocks("time_left", "hours_left", "demand", "carbon_part", "water_part", each="fleet"),
    ],
    "standings": [*_STANDINGS, _Block("time_left", "fleet")],
}


@dataclass(frozen=True)
class SiteMap:
    """Says which entries of an env's flat observation and action belong to which site.

    A site's demand is that of the gateways to which it is nearest. What concerns the whole fleet
    is repeated in every row, and a feature that the fleet lacks is 0.

    Attributes:
        sites: Their number.
        nearest: Each gateway's nearest site.
        models: The number of model sizes.
        switching: Whether there is a switching cost.
        budgets: Whether there are budgets.
        shedding: Whether demand may go unserved.
        observation: The env's observation.
        action: The env's action mode.
        leads: The steps of forecast in the observation.
    """

    sites: int
    nearest: tuple[int, ...]
    models: int
    switching: bool
    budgets: bool
    shedding: bool
    observation: str = "raw"
    action: str = "allocation"
    leads: int = 0

    @classmethod
    def of(cls, fleet: Fleet, observation: str, action: str, leads: int = 0) -> "SiteMap":
        """Return the map of an env on this fleet."""
        limits = fleet.switching_cost is not None, fleet.budgets is not None, bool(fleet.may_shed)
        shape = len(fleet.sites), fleet.nearest, len(fleet.models)
        return cls(*shape, *limits, observation, action, leads)

    @classmethod
    def on(cls, space: Any) -> "SiteMap | None":
        """Return the map that `attach` left on an observation space, if any."""
        fields = getattr(space, _LABEL, None)
        return None if fields is None else cls(**fields)

    def attach(self, space: Box) -> None:
        """Leave the map on an observation space, since a saved model keeps that but no env."""
        setattr(space, _LABEL, {name: getattr(self, name) for name in self.__dataclass_fields__})

    @cached_property
    def _layout(self) -> list[_Block]:
        ahead = [
            block._replace(name=f"{block.name}+{lead}")
            for lead in range(1, self.leads + 1)
            for block in _SIGNALS
        ]
        return _OBSERVATIONS[self.observation] + ahead

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The names of a row's F features. `price+2` is the forecast for two steps ahead."""
        return tuple(block.name for block in self._layout)

    @property
    def decisions(self) -> int:
        """The k entries of a site's action."""
        return 2 if self.action in ("dual", "eased") else 1

    @cached_property
    def outputs(self) -> int:
        """How many numbers each site needs for `flat_actions` to set every entry."""
        return int(self.action_entries[0].max()) + 1

    def spaces(self) -> tuple[Box, Box]:
        """Return the boxes of N×F observations and of N×k actions."""
        observations = Box(-LIMIT, LIMIT, (self.sites, len(self._layout)), np.float32)
        return observations, Box(-1.0, 1.0, (self.sites, self.decisions), np.float32)

    def rows(self, observations: np.ndarray) -> np.ndarray:
        """Regroup flat observations by site: …×N×F."""
        rows = np.zeros((*observations.shape[:-1], self.sites, len(self._layout)), np.float32)
        sizes, first = {"site": self.sites, "gateway": len(self.nearest), "fleet": 1}, 0
        for column, block in enumerate(self._layout):
            if getattr(self, block.needs):
                entries = observations[..., first : first + sizes[block.each]]
                first += sizes[block.each]
                if block.each == "gateway":
                    entries = np.minimum(entries @ self._gateways_of_sites, LIMIT)
                rows[..., column] = entries
        return rows

    def flat_actions(self, outputs: np.ndarray) -> np.ndarray:
        """Lay out the sites' actions (…×N×k) as the env's flat ones.

        An allocation's weight serves every gateway. It may be followed by the share that the
        site's gateways shed, and then by a weight for each model. Those that are left out are 0:
        nothing is shed by choice, and the models share the load equally.
        """
        columns, sites = self.action_entries
        missing = self.outputs - outputs.shape[-1]
        if missing > 0:
            outputs = np.pad(outputs, [(0, 0)] * (outputs.ndim - 1) + [(0, missing)])
        return np.ascontiguousarray(outputs[..., sites, columns])

    @cached_property
    def action_entries(self) -> tuple[Indices, Indices]:
        """For each entry of a flat action, its column in the sites' actions, and its site."""
        sites = np.arange(self.sites)
        if self.action != "allocation":
            return np.arange(self.decisions).repeat(self.sites), np.tile(sites, self.decisions)
        gateways, models = len(self.nearest), self.models * (self.models > 1)
        shed = np.array(self.nearest if self.shedding else (), np.int64)
        columns = [
            np.zeros(self.sites * gateways, np.int64),
            np.tile(2 + np.arange(models), self.sites),
        ]
        owners = [sites.repeat(gateways), sites.repeat(models), shed]
        return np.hstack([*columns, np.ones_like(shed)]), np.hstack(owners)

    @cached_property
    def _gateways_of_sites(self) -> np.ndarray:
        return np.equal.outer(self.nearest, np.arange(self.sites)).astype(np.float32)
