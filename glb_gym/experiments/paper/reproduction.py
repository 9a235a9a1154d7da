"""Run the paper's experiments, and write their tables and figures."""

import io
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from glb_gym.evaluation.plots import style
from glb_gym.experiments.markdown import markdown_table
from glb_gym.experiments.paper import curves, sizes, tables
from glb_gym.experiments.paper.lab import Finding, Lab
from glb_gym.experiments.sweeps.pools import open_pool
from glb_gym.files import write_atomically
from glb_gym.model import checks

EXPERIMENTS: dict[str, Callable[[Lab], Finding]] = {
    "main": tables.main_table,
    "180-days": tables.long_table,
    "model-sizes": sizes.size_table,
    "learning-rate": curves.learning_rate,
    "weights": curves.weights,
    "mpc": curves.mpc,
    "theorem": curves.theorem,
}

# With no date inside, equal figures are equal files.
_FORMATS = {"pdf": {"metadata": {"CreationDate": None}}, "png": {"dpi": 200}}


class Reproduction(NamedTuple):
    """What `reproduce` found and wrote."""

    findings: dict[str, Finding]
    files: list[Path]
    seconds: float


def reproduce(
    experiments: str | Iterable[str] = (),
    folder: str | os.PathLike[str] = "results/paper",
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], object] = lambda sweep, done, total: None,
) -> Reproduction:
    """Run some of `EXPERIMENTS`, or by default all. Runs already in the folder are reused.

    `jobs` and `scheduler` are those of `run_sweep`.
    """
    began, folder = time.perf_counter(), Path(folder)
    names = [experiments] if isinstance(experiments, str) else list(experiments) or EXPERIMENTS
    names = [checks.choice("experiment", name, EXPERIMENTS) for name in names]
    findings, files = {}, []
    with open_pool(jobs, scheduler) as pool, style():
        lab = Lab(folder / "sweeps", pool, progress)
        for name in dict.fromkeys(names):
            findings[name] = EXPERIMENTS[name](lab)
            for file, content in _files(name, findings[name]).items():
                write_atomically(folder / file, content)
                files.append(folder / file)
    return Reproduction(findings, files, time.perf_counter() - began)


def _files(name: str, finding: Finding) -> dict[str, bytes]:
    files = {f"{name}.md": "\n".join(markdown_table(*sheet) for sheet in finding.sheets).encode()}
    for stem, frame in finding.frames.items():
        files[f"{stem}.csv"] = frame.to_csv(index=False, lineterminator="\n").encode()
    for stem, figure in finding.figures.items():
        for suffix, options in _FORMATS.items():
            image = io.BytesIO()
            figure.savefig(image, format=suffix, **options)  # type: ignore[arg-type]
            files[f"{stem}.{suffix}"] = image.getvalue()
    return files
