"""Running the controller in tests: a scenario hour by hour, and a small fleet file."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
from fleet_files import write_trace
from fleets import TRACES

from glb_gym import make_agent
from glb_gym.agents.registry import AGENTS
from glb_gym.control import Controller
from glb_gym.evaluation.episode import forecast_of

START = datetime(2024, 3, 1, tzinfo=UTC)


def _is_online(name):
    forecast = forecast_of(make_agent(name))
    return forecast is None or not forecast.sees_future


ONLINE = [*filter(_is_online, AGENTS), "mpc(forecast=yesterday, horizon=6)"]
ORACLES = [name for name in AGENTS if not _is_online(name)]


CONTROLS_OFF = {"headroom": 0, "max_shift": 1, "min_share": 0}


def unguarded(fleet, state=None, **settings):
    """Return a controller that passes the agent's decisions on as they are."""
    return Controller(fleet, state, **CONTROLS_OFF | settings)


def at(hour):
    return START + timedelta(hours=hour)


def rows(scenario, hour, first=None):
    """Return a scenario's signals at an hour, or from the hour `first` up to it."""
    chosen = hour if first is None else slice(first, hour + 1)
    return {name: getattr(scenario, name)[chosen] for name in TRACES}


class Operator:
    """A fleet of a cheap site A and a dear site B, of 1 MW each, in files that can be changed.

    Gateway web may use both sites, and gateway api only B. The files begin at `START`. The
    controls are off, unless a test sets them or empties `controls`.
    """

    def __init__(self, folder, cli):
        self.folder, self.cli, self.controls = folder, cli, CONTROLS_OFF
        self.fleet, self.state = folder / "fleet.toml", folder / "books.state"
        self.write("price", "price (USD/MWh)", [10] * 48)
        self.write("carbon", "carbon (t/MWh)", [0.5] * 48)
        self.write("demand", "demand (MW)", [1.25] * 48)
        self.describe()

    def write(self, name, header, values, first=0):
        write_trace(self.folder / f"{name}.csv", header, values, first)

    def describe(self, top="", a=None, b=None, web=None, api=None, more=""):
        """Write the fleet file, with some keys added or replaced."""
        site = {"capacity": 1, "water": 2}
        tables = {
            "sites.A": site | {"price": '"price.csv"', "carbon": '"carbon.csv"'} | (a or {}),
            "sites.B": site | {"price": 90, "carbon": 0.25} | (b or {}),
            "gateways.web": {"demand": '"demand.csv"', "nearest": '"A"'} | (web or {}),
            "gateways.api": {"demand": 0.25, "routes": '["B"]'} | (api or {}),
        }
        lines = ["version = 1", top]
        lines += [f"{key} = {value}" for key, value in self.controls.items() if key not in top]
        for name, keys in tables.items():
            lines += [f"[{name}]", *(f"{key} = {value}" for key, value in keys.items())]
        self.fleet.write_text("\n".join([*lines, more]), encoding="utf-8")

    def arguments(self, hour, *options):
        time = [] if hour is None else ["--at", at(hour).isoformat()]
        agent = [] if "--agent" in options else ["--agent", "energy"]
        return ["route", self.fleet, "--state", self.state, *time, *agent, *options]

    def call(self, hour, *options):
        """Return the command's exit status, stdout and stderr."""
        return self.cli(*self.arguments(hour, *options))

    def route(self, hour, *options, status=0):
        """Return the JSON of a call that must give usable weights, and this status."""
        found, out, err = self.call(hour, *options)
        assert found == status, err
        answer = json.loads(out)
        assert answer["status"] == status and ("Warning: " in err) == bool(status)
        for shares in answer["gateways"].values():
            assert sum(shares.values()) == 1 and min(shares.values()) >= 0
        assert answer["gateways"]["api"]["A"] == 0
        return answer

    def refusal(self, hour, *options):
        """Return the error of a call that must give no weights, and leave the state alone."""
        before = self.state.read_bytes() if self.state.exists() else None
        status, out, err = self.call(hour, *options)
        assert (status, out) == (1, "")
        assert before == (self.state.read_bytes() if self.state.exists() else None)
        return err

    def books(self):
        status, out, err = self.cli("footprints", self.state, "--json")
        assert status == 0, err
        return json.loads(out)["periods"]

    def carbon(self, period=-1):
        return np.array([site["carbon"] for site in self.books()[period]["sites"].values()])


def warnings_of(answer):
    return " ".join(warning["message"] for warning in answer["warnings"])
