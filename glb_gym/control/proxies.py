"""A plan's weights in the forms that nginx, HAProxy and Envoy take."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from glb_gym.control.clock import iso
from glb_gym.control.plan import Plan
from glb_gym.control.state import remove_drafts
from glb_gym.control.weights import whole_weights
from glb_gym.data.documents import key_path
from glb_gym.errors import InputError
from glb_gym.files import write_atomically
from glb_gym.model import checks

FORMATS = ("json", "nginx", "haproxy", "envoy")

_TOTALS = {"nginx": 1000, "haproxy": 256, "envoy": 10_000}  # What a gateway's weights add up to.
_SUFFIXES = {"nginx": ".conf", "haproxy": ".commands", "envoy": ".json"}
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}")
_ADDRESS = re.compile(
    r"(?:[A-Za-z0-9_][A-Za-z0-9_.-]*|\[[0-9A-Fa-f:.]+\])(?::(?P<port>[0-9]{1,5}))?"
    r"|unix:/[A-Za-z0-9_./-]+"
)
_ENVOY_ROUTES = "type.googleapis.com/envoy.config.route.v3.RouteConfiguration"


@dataclass(frozen=True)
class Proxy:
    """What a proxy calls a fleet's sites and gateways. Names that it could misread are refused.

    Attributes:
        format: "json", "nginx", "haproxy" or "envoy".
        sites: Each site's address for nginx, server for HAProxy, or cluster for Envoy.
        gateways: Each gateway's upstream, backend or route configuration. It names its file too.
        route_options: For Envoy, more keys of some gateways' route action, such as a timeout.

    >>> from glb_gym import Scenario
    >>> from glb_gym.control import Controller
    >>> fleet = Scenario(
    ...     price=[[0, 0]], carbon=0, water=0, demand=[[0]], sites=["A", "B"], gateways=["web"]
    ... )
    >>> controller = Controller(fleet, agent="energy")
    >>> plan = controller.decide("2024-01-01", price=[20, 50], carbon=0.4, water=2, demand=1.25)
    >>> print(Proxy("haproxy", {"A": "a1", "B": "b1"}, {"web": "llm"}).text(plan), end="")
    set server llm/a1 weight 205
    set server llm/b1 weight 51
    """

    format: str
    sites: Mapping[str, str | None] = field(default_factory=dict)
    gateways: Mapping[str, str] = field(default_factory=dict)
    route_options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.choice("format", self.format, FORMATS)
        if self.format == "json":
            return
        problems = [self._site_problem(site, name) for site, name in self.sites.items()]
        problems += [
            _name_problem("gateways", gateway, "backend", name)
            for gateway, name in self.gateways.items()
        ]
        problems += _clashes("gateways", {key: one.lower() for key, one in self.gateways.items()})
        problems += _clashes("sites", self.sites) if self.format != "nginx" else []
        if any(problems):
            listing = "\n".join(filter(None, problems))
            raise InputError(f"The fleet cannot be written for {self.format}.\n{listing}")

    @classmethod
    def of(cls, format: str, tables: Any) -> Self:
        """Take the names from a fleet file's tables, as in `controller.feeds.tables`."""
        sites = {}
        for name, site in tables.sites.items():
            own = {"nginx": site.address, "haproxy": site.server, "envoy": site.cluster}.get(format)
            sites[name] = name if own is None and format != "nginx" else own
        gateways = tables.gateways.items()
        return cls(
            format,
            sites,
            {name: name if one.backend is None else one.backend for name, one in gateways},
            {name: one.envoy_route for name, one in gateways},
        )

    def file_names(self) -> list[str]:
        """Return the names of the files that `write` makes."""
        if self.format == "json":
            return ["weights.json"]
        return [name + _SUFFIXES[self.format] for name in self.gateways.values()]

    def text(self, plan: Plan, gateway: str | None = None) -> str:
        """Return the weights of one gateway, or of all."""
        if self.format == "json":
            return json.dumps(plan.to_dict(), indent=2) + "\n"
        chosen = plan.gateways if gateway is None else (gateway,)
        unnamed = [name for name in plan.sites if name not in self.sites]
        unnamed += [name for name in chosen if name not in self.gateways]
        if unnamed:
            raise InputError(f"The proxy has no name for {', '.join(unnamed)}. Give each one.")
        columns = whole_weights(plan.shares, _TOTALS[self.format]).T.tolist()
        targets = [str(self.sites[site]) for site in plan.sites]
        weights = {
            name: list(zip(targets, column, strict=True))
            for name, column in zip(plan.gateways, columns, strict=True)
        }
        if self.format == "envoy":
            routes = [
                _envoy(self.gateways[name], weights[name], self.route_options.get(name, {}))
                for name in chosen
            ]
            document = {"version_info": iso(plan.time), "resources": routes}
            return json.dumps(document, indent=2) + "\n"
        write = _nginx if self.format == "nginx" else _haproxy
        return "".join(write(self.gateways[name], weights[name]) for name in chosen)

    def write(self, plan: Plan, folder: str | Path) -> None:
        """Put each gateway's file in a folder, by a rename, so that none is ever half-written."""
        gateways = [None] if self.format == "json" else list(self.gateways)
        texts = [self.text(plan, gateway) for gateway in gateways]
        for name, text in zip(self.file_names(), texts, strict=True):
            path = (Path(folder) / name).resolve()
            remove_drafts(path)
            write_atomically(path, text.encode())

    def _site_problem(self, site: str, name: str | None) -> str | None:
        if self.format == "haproxy":
            return _name_problem("sites", site, "server", name or "")
        if self.format == "envoy":  # JSON carries any text.
            if name and name.isprintable():
                return None
            return f"{key_path('sites', site)}: set cluster to a printable name, not {name!r}."
        found = _ADDRESS.fullmatch(name or "")
        if found and 0 < int(found["port"] or 80) < 2**16:
            return None
        fault = "It has no address." if name is None else f"{name!r} is no address."
        return (
            f'{key_path("sites", site)}: {fault} Set address = "10.0.0.5:8000", or to another '
            "host and port, or to unix:/path."
        )


def _name_problem(table: str, owner: str, key: str, name: str) -> str | None:
    if _NAME.fullmatch(name):
        return None
    return (
        f"{key_path(table, owner)}: {name!r} is not safe as a name in the proxy. Set {key} to one "
        "of up to 100 ASCII letters, digits and _ . - that does not begin with . or -."
    )


def _clashes(table: str, names: Mapping[str, str | None]) -> list[str]:
    firsts: dict[str | None, str] = {}
    return [
        f"{key_path(table, owner)}: {firsts[name]} is also called {name!r} in the proxy. Give each "
        "a name of its own."
        for owner, name in names.items()
        if firsts.setdefault(name, owner) != owner
    ]


def _nginx(upstream: str, weights: list[tuple[str, int]]) -> str:
    """nginx refuses a weight of 0."""
    servers = "".join(
        f"    server {address} {f'weight={weight}' if weight else 'down'};\n"
        for address, weight in weights
    )
    return f"upstream {upstream} {{\n{servers}}}\n"


def _haproxy(backend: str, weights: list[tuple[str, int]]) -> str:
    """Commands take effect one by one. The zeros come last, so some server always has weight."""
    ordered = sorted(weights, key=lambda pair: pair[1] == 0)
    return "".join(f"set server {backend}/{server} weight {weight}\n" for server, weight in ordered)


def _envoy(name: str, weights: list[tuple[str, int]], options: Mapping[str, Any]) -> dict[str, Any]:
    """A cluster with no weight is left out, so a gateway need not know the sites closed to it."""
    clusters = [{"name": cluster, "weight": weight} for cluster, weight in weights if weight]
    action = {**options, "weighted_clusters": {"clusters": clusters}}
    routes = [{"match": {"prefix": "/"}, "route": action}]
    host = {"name": name, "domains": ["*"], "routes": routes}
    return {"@type": _ENVOY_ROUTES, "name": name, "virtual_hosts": [host]}
