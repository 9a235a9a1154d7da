"""Showing how far a long run has come."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from glb_gym.model.text import printable

SECONDS_BETWEEN_LINES = 10.0
"""How often progress is logged when stderr is not a terminal."""


@contextmanager
def progress(total: float) -> Iterator[Callable[[str, float], None]]:
    """Yield `advance(label, done)`, which shows a bar on stderr, or now and then logs a line."""
    if not sys.stderr.isatty():
        logged, latest, finished = time.monotonic(), ("", 0.0), threading.Event()

        def log(label: str, done: float) -> None:
            nonlocal logged, latest
            latest = label, done
            if time.monotonic() - logged >= SECONDS_BETWEEN_LINES:
                logged = time.monotonic()
                print(f"{done / total:4.0%}  {printable(label)}", file=sys.stderr)

        def pulse() -> None:
            while not finished.wait(1.0):
                log(*latest)

        threading.Thread(target=pulse, daemon=True).start()  # A solve may be silent for long.
        try:
            yield log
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
