"""Results as files."""

import json
import os
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

from glb_gym.errors import FormatError, InputError
from glb_gym.evaluation.frame import csv_bytes
from glb_gym.evaluation.records import VERSION, result_from_dict, result_to_dict
from glb_gym.evaluation.result import Result, Results, as_list
from glb_gym.evaluation.totals import BASELINES
from glb_gym.files import write_atomically
from glb_gym.version import __version__

FORMAT = "glb-gym results"

_PACKAGES = ("numpy", "numba", "gymnasium", "highspy", "cvxpy")


def save_results(results: Results, path: str | os.PathLike[str]) -> None:
    """Write whole results to a `.json` file, or their metrics to a `.csv` file, atomically.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_results(result, f"{folder}/runs.json")
    ...     load_results(f"{folder}/runs.json")[0].objective == result.objective
    True
    """
    path = Path(path)
    write = {".json": json_bytes, ".csv": csv_bytes}.get(path.suffix.lower())
    if write is None:
        raise InputError(f"Cannot tell a format from the name {path}. End it in .json or .csv.")
    write_atomically(path, write(results))


def load_results(path: str | os.PathLike[str], *, curve: bool = False) -> list[Result]:
    """Read a results file, or a sweep's folder: its `results.json`, or else its `jobs/*.json`.

    Returns the runs in their stored order. A damaged or newer file raises `FormatError`. With
    `curve`, the optimum's runs at other weights follow, if the file keeps them for a report.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_results([result, result], f"{folder}/results.json")
    ...     [run.agent for run in load_results(folder)]
    ['nearest', 'nearest']
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"There is no results file or folder {path}. Check the path.")
    merged = path / "results.json" if path.is_dir() else path
    files = [merged] if merged.exists() else sorted(path.glob("jobs/*.json"))
    if not files:
        raise InputError(
            f"{path} has neither results.json nor jobs/*.json. Give a sweep's folder, "
            "or a file from glb-gym evaluate --json."
        )
    return share_baselines([result for file in files for result in _read(file, curve)])


def with_curve(results: list[Result], curve: Iterable[Result]) -> list[Result]:
    """Add those runs of the optimum's trade-off curve that are not among the results."""
    ran = {(run.agent, run.scenario.digest) for run in results}
    return results + [run for run in curve if (run.agent, run.scenario.digest) not in ran]


def share_baselines(results: list[Result]) -> list[Result]:
    """Give runs that were stored without the baselines' totals those of the baselines' own runs."""
    totals = {(run.scenario.digest, run.agent): run.totals for run in results}
    for run in results:
        keys = {name: (run.scenario.digest, name) for name in BASELINES}
        found = {name: totals[key] for name, key in keys.items() if key in totals}
        # A run whose totals differ from the stored ones only shares the baseline's name.
        same = {name: sums for name, sums in found.items() if run.baselines.get(name, sums) == sums}
        run.equity_blind = {**run.baselines, **same}
    return results


def json_bytes(results: Results, curve: Iterable[Result] = ()) -> bytes:
    """Return the content of a results file: a header, then one line per run.

    The runs of a `tradeoff_curve` are kept apart from the results, for a later report.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> json.loads(json_bytes(result))["runs"][0]["agent"]
    'nearest'
    """
    runs = as_list(results)
    text = json.dumps({"format": FORMAT, "version": VERSION, "packages": _versions()})[:-1]
    for key, listed in (("runs", runs), ("curve", with_curve(runs, curve)[len(runs) :])):
        lines = ",\n".join(json.dumps(result_to_dict(run), allow_nan=False) for run in listed)
        text += f', "{key}": [\n{lines}\n]'
    return f"{text}}}\n".encode()


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"glb-gym": __version__, "python": python_version(), **packages}


def _read(path: Path, curve: bool) -> list[Result]:
    document = _document(path)
    version, runs = document.get("version"), document.get("runs")
    if isinstance(version, int) and version > VERSION:
        raise FormatError(
            f"{path} has version {version} of the results format, and glb-gym {__version__} "
            f"reads up to version {VERSION}. Upgrade glb-gym."
        )
    if version not in range(1, VERSION + 1) or not isinstance(runs, list):
        raise FormatError(f"{path} is damaged: it lacks its version or its runs. Restore a copy.")
    if curve and isinstance(points := document.get("curve"), list):
        runs += points
    return [result_from_dict(run, f"Run {k} of {path}") for k, run in enumerate(runs, 1)]


def _document(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        if content.lstrip()[:1] in (b"", b"{") or FORMAT.encode() in content[:200]:
            raise FormatError(
                f"{path} is truncated or damaged ({error}). Write it again, or restore a copy."
            ) from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        csv = " A CSV file holds only the metrics." if path.suffix.lower() == ".csv" else ""
        raise FormatError(
            f"{path} is not a glb-gym results file.{csv} Give a file from "
            "glb-gym evaluate --json, or a sweep's folder."
        )
    return document
