"""Results as files and as a tidy table."""

import json
import os
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import TYPE_CHECKING, Any

from glb_gym.errors import FormatError, InputError
from glb_gym.evaluation.records import result_from_dict, result_to_dict
from glb_gym.evaluation.result import Result
from glb_gym.files import write_atomically
from glb_gym.model.text import spreadsheet_cell
from glb_gym.version import __version__

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Results",
    "as_list",
    "csv_bytes",
    "json_bytes",
    "load_results",
    "result_from_dict",
    "result_to_dict",
    "save_results",
    "to_frame",
]

FORMAT, VERSION = "glb-gym results", 1

Results = Result | Iterable[Result]

_PACKAGES = ("numpy", "numba", "gymnasium", "highspy", "cvxpy")
_RUN_COLUMNS = ("agent", "oracle", "scenario", "digest", "start", "hours", "sites")


def as_list(results: Results) -> list[Result]:
    """Return one result or many as a list."""
    single = isinstance(results, str) or not isinstance(results, Iterable)
    listed = [results] if single else list(results)  # type: ignore[arg-type]
    for one in listed:
        if not isinstance(one, Result):
            raise InputError(
                f"Expected results, not a {type(one).__name__}. "
                "They come from evaluate(...) or load_results(path)."
            )
    return listed  # type: ignore[return-value]


def save_results(results: Results, path: str | os.PathLike[str]) -> None:
    """Write whole results to a `.json` file, or their metrics to a `.csv` file, atomically."""
    path = Path(path)
    write = {".json": json_bytes, ".csv": csv_bytes}.get(path.suffix.lower())
    if write is None:
        raise InputError(f"Cannot tell a format from the name {path}. End it in .json or .csv.")
    write_atomically(path, write(results))


def load_results(path: str | os.PathLike[str]) -> list[Result]:
    """Read a results file, or a sweep's folder: its `results.json`, or else its `jobs/*.json`."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"There is no results file or folder {path}. Check the path.")
    if not path.is_dir():
        return _read(path)
    merged = path / "results.json"
    files = [merged] if merged.is_file() else sorted(path.glob("jobs/*.json"))
    if not files:
        raise InputError(
            f"{path} has neither results.json nor jobs/*.json. Give a sweep's folder, "
            "or a file from glb-gym evaluate --json."
        )
    return [result for file in files for result in _read(file)]


def to_frame(results: Results) -> "pd.DataFrame":
    """Return a row per run. A tag that has the name of another column becomes `tag_NAME`."""
    import pandas as pd

    results = as_list(results)
    rows = [_row(result) for result in results]
    frame = pd.DataFrame(rows, columns=None if rows else list(_RUN_COLUMNS))
    frame = frame.astype(dict.fromkeys(frame.columns[len(_RUN_COLUMNS) :], float))
    tags = pd.DataFrame([result.tags for result in results], index=frame.index)
    return frame.join(tags.rename(columns=lambda name: f"tag_{name}" if name in frame else name))


def json_bytes(results: Results) -> bytes:
    """Return the content of a results file: a header, then one line per run."""
    header = json.dumps({"format": FORMAT, "version": VERSION, "packages": _versions()})
    runs = (json.dumps(result_to_dict(result), allow_nan=False) for result in as_list(results))
    return b'%b, "runs": [\n%b\n]}\n' % (header[:-1].encode(), ",\n".join(runs).encode())


def csv_bytes(results: Results) -> bytes:
    """Return the tidy table as CSV in which a spreadsheet finds no formula."""
    frame = to_frame(results).astype(object).map(_cell).rename(columns=_cell)
    text = frame.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _row(result: Result) -> dict[str, Any]:
    info = result.scenario
    hours = info.steps * info.step_minutes / 60
    run = (result.agent, result.oracle, info.name, info.digest, info.start, hours)
    return {
        **dict(zip(_RUN_COLUMNS, (*run, len(info.sites)), strict=True)),
        "mu_carbon": info.mu_carbon,
        "mu_water": info.mu_water,
        **result.metrics(),
        "seconds": result.seconds,
    }


def _cell(value: Any) -> Any:
    return spreadsheet_cell(str(value)) if isinstance(value, str | os.PathLike) else value


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"glb-gym": __version__, "python": python_version(), **packages}


def _read(path: Path) -> list[Result]:
    document = _document(path)
    version, runs = document.get("version"), document.get("runs")
    if isinstance(version, int) and version > VERSION:
        raise FormatError(
            f"{path} has version {version} of the results format, and glb-gym {__version__} "
            f"reads up to version {VERSION}. Upgrade glb-gym."
        )
    if version != VERSION or not isinstance(runs, list):
        raise FormatError(f"{path} is damaged: it lacks its version or its runs. Restore a copy.")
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
