"""`glb-gym reproduce`: regenerate the paper's tables and figures."""

from pathlib import Path
from typing import Annotated

import typer

from glb_gym.cli.sweep import Jobs, Scheduler, resumable
from glb_gym.cli.terminal import say


def reproduce(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(
            help="Some of main, 180-days, model-sizes, learning-rate, weights, mpc and theorem. "
            "By default all.",
            show_default=False,
        ),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where to write everything.")
    ] = Path("results/paper"),
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Regenerate the paper's tables and figures, with our numbers beside the published ones.

    It needs the authors' traces: `glb-gym data fetch paper`. Tables are written as CSV and
    Markdown, and figures as PDF and PNG. Runs already in the folder are reused.
    """
    from glb_gym.cli.layout import show
    from glb_gym.experiments import paper

    with resumable(output) as advance:
        done = paper.reproduce(
            experiments or (), output, jobs=jobs, scheduler=scheduler, progress=advance
        )
    for title, table, notes in (
        sheet for found in done.findings.values() for sheet in found.sheets
    ):
        show(title, "", table, "")
        for note in notes:
            show(note, "")
    show(", ".join(file.name for file in done.files))
    say(f"Wrote these {len(done.files)} files in {output}, in {done.seconds:.1f} s.")
