"""All that the controller knows between calls, and its file: see docs/reference/formats.md."""

import glob
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from glb_gym.archive import read_archive, write_archive
from glb_gym.arrays import Array
from glb_gym.control import layout
from glb_gym.control.ledger import Entries, Ledger
from glb_gym.control.memory import AgentMemory
from glb_gym.control.plan import Plan
from glb_gym.control.readings import AHEAD_HOURS, SIGNALS, owners
from glb_gym.control.weights import standby_of
from glb_gym.errors import DamagedError, InputError
from glb_gym.model import Scenario
from glb_gym.version import __version__

KIND, VERSION = "glb-gym controller state", 3
_PLAIN_FIELDS = ("stated", "period_start", "period_hours", "identity", "addresses")


@dataclass(frozen=True, eq=False)
class State:
    """A controller's state after a call. Hours are numbered as in `clock`.

    Attributes:
        layout: The fleet as the present period takes it, as a scenario of one empty hour.
        stated: The fleet as the last call read it, to tell an edit by.
        period_start: The first hour of the present period.
        period_hours: The length of a period.
        ledger: The plans of this period and the one before, and the signals with their history.
        previous_layout: The layout of the period before, once there is one.
        closed: The totals of the periods before those, each from `Period.to_dict`.
        constants: The constant signals of the last call.
        plan: The last answer. It is None only during a period's first call.
        identity: What decides the agent's behaviour, if it declares that.
        memory: What that agent remembers of this period, if that can be stored.
        addresses: The IP addresses that each host name last had.
    """

    layout: Scenario
    stated: dict[str, Any]
    period_start: int
    period_hours: int
    ledger: Ledger
    previous_layout: Scenario | None = None
    closed: tuple[dict[str, Any], ...] = ()
    constants: dict[str, Array] = field(default_factory=dict)
    plan: Plan | None = None
    identity: str | None = None
    memory: AgentMemory | None = None
    addresses: dict[str, list[str]] = field(default_factory=dict)

    def layout_at(self, hour: int) -> Scenario:
        """Return the layout that the period of an hour in the ledger began with."""
        return self.layout if hour >= self.period_start else self.previous_layout or self.layout

    def full_capacity(self) -> Array:
        """Return each site's capacity as the fleet states it, or else its highest on record."""
        highest = np.nan_to_num(np.fmax.reduce(self.ledger.believed["capacity"], axis=0))
        stated = self.constants.get("capacity", highest)
        return np.where(stated > 0, stated, highest)


def save_state(path: Path, state: State) -> None:
    """Write a state whole or not at all. The caller holds the lock."""
    assert state.plan is not None
    ledger, memory = state.ledger, state.memory
    header = {name: getattr(state, name) for name in _PLAIN_FIELDS} | {
        "layout": layout.to_json(state.layout),
        "previous_layout": state.previous_layout and layout.to_json(state.previous_layout),
        "first": ledger.first,
        "first_planned": ledger.first_planned,
        "closed": state.closed,
        "plan": state.plan.to_dict(),
        "memory": memory
        and {"by": __version__, "steps": [*memory.states], "actions": memory.actions},
    }
    tables: dict[str, dict[str, Any]] = {
        "signals": ledger.signals,
        "doubted": {signal: np.flatnonzero(mask) for signal, mask in ledger.doubted.items()},
        "ahead": ledger.ahead,
        "lags": ledger.lags,
        "constants": state.constants,
        "entries": ledger.entries._asdict() | {"shares": _compressed(ledger.entries.shares)},
    }
    tables |= {f"memory {taken}": kept for taken, kept in memory.states.items()} if memory else {}
    arrays = {f"{key}.{name}": table[name] for key, table in tables.items() for name in table}
    header["arrays"] = sorted(arrays)
    remove_drafts(path)
    write_archive(path, KIND, VERSION, header, arrays)


def remove_drafts(path: Path) -> None:
    """Remove what killed calls left of their attempts to write a file."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 32}.part"):
        draft.unlink(missing_ok=True)


def load_state(path: Path) -> State:
    """Read a state, or say what is wrong with its file."""
    damaged = DamagedError(
        f"{path} is damaged, or is no controller's state. It was left as it is. Restore it from a "
        "backup, or move it away to begin a new period with empty books."
    )
    try:
        header, arrays = read_archive(path, KIND, VERSION)
    except DamagedError:
        raise damaged from None
    try:
        if header["version"] == 1:
            _convert_version_1(header, arrays)
        if header["version"] <= 2:
            _convert_version_2(header)
        return _checked(_state(header, arrays))
    except (AttributeError, InputError, LookupError, TypeError, ValueError, zlib.error):
        raise damaged from None


def is_state(path: Path) -> bool:
    """Say whether a file looks like a state, rather than like results."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"  # How a zip archive begins, even if it is cut short.


def _convert_version_1(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Add what version 2 stores. The old memory was an agent's private attributes, so it goes."""
    plan, shares = header["plan"], arrays["entries.shares"]
    sites, capacity = np.array(list(plan["sites"])), arrays["entries.capacity"][-1]
    standby = standby_of(shares[-1], np.array(header["layout"]["allowed"]), capacity)
    plan["standby"] = dict(zip(plan["gateways"], (sites[mask] for mask in standby.T), strict=True))
    plan["demand"] = dict(zip(plan["gateways"], arrays["entries.demand"][-1], strict=True))
    plan["capacity"] = dict(zip(sites, capacity, strict=True))
    arrays["entries.shares"] = _compressed(shares)
    arrays["entries.revised"] = np.zeros(len(shares))
    header.update(arrays=[*header["arrays"], "entries.revised"], identity=None, memory=None)


def _convert_version_2(header: dict[str, Any]) -> None:
    """Add what version 3 stores. A setting whose default has changed since cannot show an edit."""
    changed = ("carbon_impact", "water_impact", "carbon_overrun_price", "water_overrun_price")
    stated = {key: value for key, value in header["layout"].items() if key not in changed}
    header.update(stated=stated, previous_layout=None, addresses={})
    header["plan"]["caps"] = None


def _compressed(shares: Array) -> np.ndarray:
    """Pack the shares, which would take 115 MB at 100 sites and gateways."""
    return np.frombuffer(zlib.compress(shares.tobytes(), 1), np.uint8)


def _state(header: dict[str, Any], arrays: dict[str, Array]) -> State:
    def table(key: str) -> dict[str, Array]:
        names = [name for name in header["arrays"] if name.startswith(f"{key}.")]
        return {name.partition(".")[2]: arrays[name] for name in names}

    fleet, plan = layout.from_json(header["layout"]), Plan.from_dict(header["plan"])
    signals, entries, memory = table("signals"), table("entries"), None
    doubted = {signal: np.zeros(values.shape, bool) for signal, values in signals.items()}
    for signal, positions in table("doubted").items():
        np.put(doubted[signal], positions.astype(int), True)
    shares = np.frombuffer(zlib.decompress(entries["shares"].tobytes()))
    entries["shares"] = shares.reshape(-1, *fleet.allowed.shape)
    if (stored := header["memory"]) and stored["by"] == __version__:
        states = {taken: table(f"memory {taken}") for taken in stored["steps"]}
        memory = AgentMemory(states, stored["actions"])
    ledger = Ledger(
        first=header["first"],
        signals=signals,
        lags=table("lags"),
        first_planned=header["first_planned"],
        entries=Entries(**entries),
        doubted=doubted,
        ahead=table("ahead"),
    )
    return State(
        layout=fleet,
        previous_layout=header["previous_layout"] and layout.from_json(header["previous_layout"]),
        ledger=ledger,
        closed=tuple(header["closed"]),
        constants=table("constants"),
        plan=plan,
        memory=memory,
        **{name: header[name] for name in _PLAIN_FIELDS},
    )


def _checked(state: State) -> State:
    """Raise a ValueError unless a state's parts fit one another."""
    ledger, fleet = state.ledger, state.layout.fleet
    end, empty = ledger.next_hour, Ledger.empty(fleet, 0)
    fits = ledger.first <= ledger.first_planned <= state.period_start < end
    fits &= end <= state.period_start + state.period_hours
    for signal in SIGNALS:
        fits &= ledger.signals[signal].shape == (end - ledger.first, len(owners(fleet, signal)))
    for signal, later in ledger.ahead.items():
        fits &= later.shape == (AHEAD_HOURS, len(owners(fleet, signal)))
    for column, model in zip(ledger.entries, empty.entries, strict=True):
        fits &= column.shape == (end - ledger.first_planned, *model.shape[1:])
    if not fits:
        raise ValueError
    return state
