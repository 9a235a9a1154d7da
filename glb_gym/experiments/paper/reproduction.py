"""Run the paper's experiments, and write their tables and figures."""

import io
import os
import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from glb_gym.evaluation.plots import style
from glb_gym.experiments.markdown import markdown_table
from glb_gym.experiments.paper import curves, sizes, tables
from glb_gym.experiments.paper.context import Context, ExperimentResult
from glb_gym.experiments.pools import open_pool
from glb_gym.files import write_atomically
from glb_gym.model import checks
from glb_gym.outputs import (
    FIGURE_TITLE,
    MARKDOWN,
    UNTITLED_FIGURE,
    Output,
    OutputKind,
    check_outputs,
)

EXPERIMENTS: dict[str, Callable[[Context], ExperimentResult]] = {
    "main": tables.main_table,
    "180-days": tables.long_table,
    "model-sizes": sizes.size_table,
    "learning-rate": curves.learning_rate,
    "weights": curves.weights,
    "mpc": curves.mpc,
    "theorem": curves.theorem,
}

# With no date inside, equal figures are equal files.
_FORMATS = {
    "pdf": {"metadata": {"Title": FIGURE_TITLE, "CreationDate": None}},
    "png": {"metadata": {"Title": FIGURE_TITLE}, "dpi": 200},
}


class Reproduction(NamedTuple):
    """What `reproduce` found and wrote.

    Attributes:
        findings: Each experiment's tables, data frames and figures, by its name.
        files: The CSV, Markdown, PDF and PNG files that were written.
        seconds: The time that it all took.

    >>> reproduce("main").findings["main"].frames["main"]  # doctest: +SKIP
    """

    findings: dict[str, ExperimentResult]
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
    """Regenerate the paper's tables and figures. It needs: glb-gym data fetch paper

    Args:
        experiments: One or some of the names in `EXPERIMENTS`. By default all.
        folder: Where to write. Runs that are already there are reused.
        jobs: The number of local processes, as in `run_sweep`.
        scheduler: A Dask scheduler's address, as in `run_sweep`.
        progress: Called with a sweep's name, its jobs settled, and its jobs in all.

    Returns:
        A `Reproduction`, with each experiment's results and the files written.

    >>> list(EXPERIMENTS)[:3]
    ['main', '180-days', 'model-sizes']
    >>> reproduce(["main", "theorem"], "results/paper").files  # doctest: +SKIP
    """
    began, folder = time.perf_counter(), Path(folder)
    names = [experiments] if isinstance(experiments, str) else list(experiments) or EXPERIMENTS
    names = [checks.choice("experiment", name, EXPERIMENTS) for name in names]
    findings, files = {}, []
    with open_pool(jobs, scheduler) as pool, style():
        context = Context(folder / "sweeps", pool, progress)
        for name in dict.fromkeys(names):
            findings[name] = EXPERIMENTS[name](context)
            contents = _files(folder, name, findings[name])
            check_outputs(contents)
            for output, content in contents.items():
                assert output.path is not None
                write_atomically(output.path.resolve(), content)
                files.append(output.path)
    return Reproduction(findings, files, time.perf_counter() - began)


def _files(folder: Path, name: str, result: ExperimentResult) -> dict[Output, bytes]:
    """Return the content of each file."""
    text = "\n".join(markdown_table(*sheet) for sheet in result.sheets)
    files = {Output("--output", folder / f"{name}.md", MARKDOWN): text.encode()}
    for stem, frame in result.frames.items():
        content = frame.to_csv(index=False, lineterminator="\n").encode()
        headings = re.escape(",".join(frame.columns[:4])).encode()
        kind = OutputKind("that experiment's table", headings)
        files[Output("--output", folder / f"{stem}.csv", kind)] = content
    for stem, figure in result.figures.items():
        for suffix, options in _FORMATS.items():
            image = io.BytesIO()
            figure.savefig(image, format=suffix, **options)  # type: ignore[arg-type]
            path = folder / f"{stem}.{suffix}"
            files[Output("--output", path, UNTITLED_FIGURE)] = image.getvalue()
    return files
