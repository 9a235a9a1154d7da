"""What the controller answers for one hour."""

from dataclasses import dataclass
from datetime import datetime
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.control.caps import Caps
from glb_gym.control.clock import iso, utc_time

STATUSES = {"signal": 3, "address": 3, "budget": 3, "outage": 4, "overload": 5}
"""The command's exit status for each kind of alert."""


class Alert(NamedTuple):
    """Something that an operator should look into. The weights are usable all the same.

    Attributes:
        kind: "signal" for one that is missing, wrong or too old; "address" for a host name that
            does not resolve; "budget" for one that is off course; "outage" for a site with no
            capacity; "overload" for demand or a load above capacity.
        message: What happened, and what was done about it.

    >>> Alert("outage", "Tokyo has no capacity.").status
    4
    """

    kind: str
    message: str

    @property
    def status(self) -> int:
        """The exit status that `glb-gym route` gives for it."""
        return STATUSES[self.kind]


@dataclass(frozen=True, eq=False)
class Plan:
    """One hour's weights for N sites and J gateways, as `Controller.decide` returns them.

    Attributes:
        time: The start of the hour, in UTC.
        sites: The sites' names.
        gateways: The gateways' names.
        shares: N×J, the share of each gateway's requests for each site. A column sums to 1.
        served: N×L, the MW of demand that each site's models are to serve.
        models: The L models' names.
        unserved: The MW of demand for which the plan has no place.
        agent: Who decided.
        period_start: When the period began over which footprints are balanced.
        period_hours: Its length.
        alerts: What is wrong, if anything.
        notes: What else is worth a line in a log, such as missed hours.
        demand: J, the MW that the plan expects.
        capacity: N, in MW.
        standby: N×J, the open routes to sites that are up and have no share. They take requests
            if the others fail.
        caps: If the sites have `max_requests`, the limits that the proxy must enforce.

    >>> from glb_gym import Scenario
    >>> from glb_gym.control import Controller
    >>> fleet = Scenario(price=[[0, 0]], carbon=0, water=0, demand=[[0]], sites=["A", "B"])
    >>> controller = Controller(fleet, agent="energy", headroom=0, min_share=0)
    >>> plan = controller.decide("2024-01-01", price=[20, 50], carbon=0.4, water=2, demand=1.25)
    >>> plan.to_dict()["sites"], plan.status
    ({'A': 1.0, 'B': 0.25}, 0)
    """

    time: datetime
    sites: tuple[str, ...]
    gateways: tuple[str, ...]
    shares: Array
    served: Array
    models: tuple[str, ...]
    unserved: float
    agent: str
    period_start: datetime
    period_hours: int
    alerts: tuple[Alert, ...]
    notes: tuple[str, ...]
    demand: Array
    capacity: Array
    standby: Mask
    caps: Caps | None = None

    @property
    def load(self) -> Array:
        """N: the MW of demand that each site is to serve."""
        return self.served.sum(axis=1)

    @property
    def status(self) -> int:
        """The exit status of `glb-gym route`: 0, or the highest of the alerts'."""
        return max((alert.status for alert in self.alerts), default=0)

    def to_dict(self) -> dict[str, Any]:
        """Return what `glb-gym route` prints as JSON."""
        standby = ([*compress(self.sites, column)] for column in self.standby.T)
        return {
            "time": iso(self.time),
            "sites": dict(zip(self.sites, self.load.tolist(), strict=True)),
            "gateways": _table(self.gateways, self.sites, self.shares.T),
            "models": _table(self.sites, self.models, self.served),
            "unserved": self.unserved,
            "agent": self.agent,
            "period": {"start": iso(self.period_start), "hours": self.period_hours},
            "status": self.status,
            "warnings": [alert._asdict() for alert in self.alerts],
            "notes": list(self.notes),
            "demand": dict(zip(self.gateways, self.demand.tolist(), strict=True)),
            "capacity": dict(zip(self.sites, self.capacity.tolist(), strict=True)),
            "standby": dict(zip(self.gateways, standby, strict=True)),
            "caps": self.caps and {key: part.tolist() for key, part in self.caps._asdict().items()},
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """Return the plan whose `to_dict` this is."""
        models, caps = list(content["models"].values()), content["caps"]
        standby = [np.isin(list(content["sites"]), names) for names in content["standby"].values()]
        return cls(
            time=utc_time(content["time"]),
            sites=tuple(content["sites"]),
            gateways=tuple(content["gateways"]),
            shares=np.array([list(row.values()) for row in content["gateways"].values()]).T,
            served=np.array([list(row.values()) for row in models]),
            models=tuple(models[0]),
            unserved=content["unserved"],
            agent=content["agent"],
            period_start=utc_time(content["period"]["start"]),
            period_hours=content["period"]["hours"],
            alerts=tuple(Alert(**alert) for alert in content["warnings"]),
            notes=tuple(content["notes"]),
            demand=np.array(list(content["demand"].values())),
            capacity=np.array(list(content["capacity"].values())),
            standby=np.transpose(standby),
            caps=caps and Caps(**{key: np.array(part) for key, part in caps.items()}),
        )


def _table(rows: tuple[str, ...], columns: tuple[str, ...], values: Array) -> dict[str, Any]:
    return {
        name: dict(zip(columns, row, strict=True))
        for name, row in zip(rows, values.tolist(), strict=True)
    }
