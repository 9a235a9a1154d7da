"""From a fleet file to its checked tables."""

from pathlib import Path

from glb_gym.data.documents import check_tables, read_tables
from glb_gym.data.fleets.schema import VERSION, Fleet
from glb_gym.errors import ScenarioError


def read_document(path: Path) -> Fleet:
    """Return the checked content of a fleet file."""
    advice = " For an example, run: glb-gym data init"
    tables = read_tables(path, "fleet file", VERSION, advice, ScenarioError)
    return check_tables(Fleet, tables, path, ScenarioError)
