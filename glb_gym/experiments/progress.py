"""Showing how far a long run has come."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from glb_gym.model.text import printable

SECONDS_BETWEEN_LINES = 10.0
"""How often progress is logged when stderr is not a terminal."""


@contextmanager
def progress(total: float) -> Iterator[Callable[[str, float], None]]:
    """Yield `advance(label, done)`, which shows a bar on stderr, or now and then logs a line."""
    if not sys.stderr.isatty():
        line, finished = "", threading.Event()

        def note(label: str, done: float) -> None:
            nonlocal line
            line = f"{done / total:4.0%}  {printable(label)}"

        def log() -> None:
            while not finished.wait(SECONDS_BETWEEN_LINES):
                print(line, file=sys.stderr)

        threading.Thread(target=log, daemon=True).start()
        try:
            yield note
        finally:
            finished.set()
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    label_column = TextColumn("{task.description:.40}", markup=False)
    columns = (BarColumn(24), TaskProgressColumn(), TimeElapsedColumn(), label_column)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda label, done: bar.update(task, description=printable(label), completed=done)
