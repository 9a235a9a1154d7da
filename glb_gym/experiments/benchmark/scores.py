"""What `benchmark` returns."""

import io
import json
import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from glb_gym.arrays import Array
from glb_gym.evaluation.bootstrap import MISSING, Estimate, mean_gap
from glb_gym.evaluation.frame import table_bytes
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.storage import json_bytes
from glb_gym.experiments.benchmark import tables
from glb_gym.experiments.benchmark.stored import NAMES, Record
from glb_gym.files import write_atomically
from glb_gym.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT, VERSION = "glb-gym scores", 1
FILES = ("scores.md", "scores.tex", "scores.csv", "scores.json", "scores.png", "results.json")


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """The gaps of some methods, and of the stored baselines, on the benchmark's tasks.

    Attributes:
        split: Which windows were scored.
        optima: Each window's optimum in $, by task.
        records: Each agent's objectives, by task.
        every_task: The tasks that a score takes.
        results: The runs of the methods, tagged with `task`, `seed` and `window`.
        failures: The error of each method on each task where it failed.
        departures: Sentences on the tasks that are missing.

    >>> from glb_gym import benchmark
    >>> scores = benchmark(tasks=["world"])
    >>> print(f"{scores.table.set_index('agent').loc['eglb', 'gap']:.1%}")
    4.5%
    """

    split: str
    optima: dict[str, list[float]]
    records: dict[str, dict[str, Record]]
    every_task: list[str]
    results: list[Result]
    failures: dict[tuple[str, str], Exception]
    departures: list[str]

    def gaps(self, task: str, agent: str) -> Array:
        """Return an agent's gaps on a task such as "world-v0", as seeds × windows."""
        optima = np.array(self.optima[task])
        return (np.array(self.records[task][agent].objectives) - optima) / np.abs(optima)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of `table`, as dictionaries."""
        gaps = {
            (task, agent): mean_gap(agent, self.gaps(task, agent))
            for task, records in self.records.items()
            for agent in records
        }
        scores = {}
        for agent in {agent for _, agent in gaps}:
            own = [gaps[task, agent] for task in self.every_task if (task, agent) in gaps]
            score = _geometric_mean(own) if len(own) == len(self.every_task) else MISSING
            scores[agent] = score.columns("score")
        rows = []
        for task, records in self.records.items():
            for agent in sorted(records, key=lambda agent: gaps[task, agent].value):
                gap, record, table = gaps[task, agent], records[agent], self.gaps(task, agent)
                rows.append(
                    {
                        "task": task,
                        "agent": agent,
                        **gap.columns("gap"),
                        "worst_gap": float(table.mean(axis=0).max()),
                        "seeds": table.shape[0],
                        "windows": table.shape[1],
                        **gap.less(gaps[task, "eglb"]).columns("difference"),
                        **scores[agent],
                        "split": self.split,
                        "stored": agent in NAMES,
                        "oracle": bool(record.foresight),
                        "foresight": record.foresight,
                        "seen_in_training": record.seen_in_training,
                        "note": " ".join(record.doubts),
                    }
                )
        return rows

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each task and agent, best first. Gaps are fractions, and unknowns are missing.

        `worst_gap` is the worst window's, `difference` is the gap less eGLB's, and `score` is the
        geometric mean of the agent's gaps on all the tasks. `_low` and `_high` end a 95% interval.
        """
        import pandas as pd

        return pd.DataFrame(self.rows).astype({"seen_in_training": "boolean"})

    @property
    def sheet(self) -> tables.Sheet:
        """The tables and notes that every text format shows."""
        return tables.sheet(self.rows, self.every_task, self.departures)

    def to_markdown(self) -> str:
        """Return the table of gaps, the methods' differences from eGLB, and the notes."""
        return tables.markdown(self.sheet)

    def to_latex(self) -> str:
        """Return the same as a float, which needs the packages booktabs and graphicx."""
        return tables.latex(self.sheet)

    def plot(self) -> "Figure":
        """Draw each task's gaps and their intervals, on a logarithmic scale."""
        from glb_gym.experiments.benchmark.figure import plot_scores

        return plot_scores(self.rows, self.sheet)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write scores.md, .tex, .csv, .json and .png, and results.json. Return their paths."""
        image = io.BytesIO()
        self.plot().savefig(image, format="png", dpi=150)
        contents = [self.to_markdown().encode(), self.to_latex().encode(), table_bytes(self.table)]
        contents += [self._json().encode(), image.getvalue(), json_bytes(self.results)]
        paths = [Path(folder, name) for name in FILES]
        for path, content in zip(paths, contents, strict=True):
            write_atomically(path, content)
        return paths

    def _json(self) -> str:
        rows = [
            {key: None if isinstance(v, float) and math.isnan(v) else v for key, v in row.items()}
            | {"gaps": self.gaps(row["task"], row["agent"]).tolist()}
            for row in self.rows
        ]
        header = {"format": FORMAT, "version": VERSION, "glb-gym": __version__}
        return json.dumps(header | {"notes": self.sheet.notes, "table": rows}, allow_nan=False)

    def _repr_markdown_(self) -> str:
        return self.to_markdown()

    def __repr__(self) -> str:
        return f"<Scores on {', '.join(self.records)}: {len(self.results)} runs>"


def _geometric_mean(gaps: list[Estimate]) -> Estimate:
    """Tasks with equally many windows share their draws, as those on `world` share their hours.

    Rounding may put the optimum's own gap just below zero.
    """
    value = math.prod(max(gap.value, 0.0) for gap in gaps)
    draws = math.prod(np.maximum(gap.draws, 0.0) for gap in gaps)
    return Estimate(value ** (1 / len(gaps)), draws ** (1 / len(gaps)))
