"""From a fleet file to its checked tables, going on past each faulty key to find the others."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from glb_gym.data.documents import (
    UNREADABLE,
    Findings,
    UnknownKeyError,
    describe_fault,
    read_tables,
)
from glb_gym.data.fleets.quantities import QUANTITIES
from glb_gym.data.fleets.schema import VERSION, Fleet
from glb_gym.errors import ScenarioError

Keys = tuple[Any, ...]
"""A place in the file, such as ("sites", "Virginia", "price")."""

_MOST_ROUNDS = 50
_PLACEHOLDER = 1.0


def read_document(path: Path, findings: Findings) -> tuple[Fleet, set[Keys]]:
    """Return a fleet file's content, and the places whose content had to be set aside.

    A misspelt key is read as the one that was meant, and a faulty value gives way to its default
    or a placeholder. Each is a problem in `findings`, so such content never becomes a scenario.
    """
    advice = " For an example, run: glb-gym data init"
    tables = read_tables(path, "fleet file", VERSION, advice, ScenarioError, findings)
    faulty: set[Keys] = set()
    for keys in list(_unreadable(tables)):
        _set_aside(tables, keys, faulty)
    for _ in range(_MOST_ROUNDS):
        try:
            return Fleet.model_validate(tables), faulty
        except ValidationError as error:
            faults = error.errors()
        findings.problems += [ScenarioError(describe_fault(path, fault)) for fault in faults]
        passed = [_get_past(tables, fault, faulty) for fault in faults]
        if not all(passed):
            break
    raise findings.error()


def _unreadable(value: Any, keys: Keys = ()) -> Iterator[Keys]:
    """Yield the place of each value that was not valid TOML."""
    if value == UNREADABLE:
        yield keys
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _unreadable(item, (*keys, key))


def _get_past(tables: dict[str, Any], fault: Mapping[str, Any], faulty: set[Keys]) -> bool:
    """Change the tables so that a fault is gone, and return whether that was possible."""
    keys, cause = fault["loc"], fault.get("ctx", {}).get("error")
    if not isinstance(cause, UnknownKeyError):
        return _set_aside(tables, keys, faulty)
    if any(keys[:length] in faulty for length in (1, 3)):
        return True
    table = tables
    for key in keys:
        table = table[key]
    value = table.pop(cause.key)
    if keys and cause.key in Fleet.model_fields:  # It belongs at the top.
        faulty.add((cause.key,))
    elif isinstance(table.get(cause.meant or ""), dict) and isinstance(value, dict):
        table[str(cause.meant)] = value | table[str(cause.meant)]  # [site.A] beside [sites.B]
    elif cause.meant:
        table.setdefault(cause.meant, value)
    return True


def _set_aside(tables: dict[str, Any], keys: Keys, faulty: set[Keys]) -> bool:
    """Drop the key of the fleet, site or gateway that holds a place, or give it a placeholder."""
    if not keys:
        return False
    if keys[0] not in ("sites", "gateways"):
        faulty.add(keys[:1])
        tables.pop(keys[0], None)
        return True
    if len(keys) < 3 or not isinstance(tables[keys[0]], dict):
        return False
    kind, owner, key = keys[:3]
    if not isinstance(table := tables[kind][owner], dict):
        return False
    faulty.add((kind, owner, key))
    if key in QUANTITIES:
        table[key] = _PLACEHOLDER
    else:
        table.pop(key, None)
    return True
