"""`glb-gym benchmark`: score methods on the frozen tasks."""

import re
from pathlib import Path
from typing import Annotated

import typer

from glb_gym.cli.compiling import rehearsing, route_with_limits
from glb_gym.cli.evaluate import named_files
from glb_gym.cli.sweep import Jobs
from glb_gym.cli.terminal import say
from glb_gym.outputs import check_outputs


def benchmark(
    agents: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="As for evaluate, each after an optional `NAME=`. The files that a `*` matches, "
            "or agents of one name, are the seeds of one method. By default, only the baselines.",
        ),
    ] = None,
    tasks: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Names, or `file.py:name`. By default all with data."),
    ] = None,
    split: Annotated[str, typer.Option(metavar="NAME", help="test, or validation.")] = "test",
    env: Annotated[
        str | None, typer.Option(metavar="ID", help="The env for which the policies were written.")
    ] = None,
    baseline: Annotated[
        str, typer.Option(metavar="NAME", help="The agent that differences are paired with.")
    ] = "eglb",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FOLDER", help="Save Markdown, LaTeX, CSV, JSON and a figure."
        ),
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Score methods on the benchmark's tasks, beside the stored baselines.

    For example: `glb-gym benchmark --agents "mine=runs/*/policy.npz" --output results/mine`

    The exit status is 1 if a method failed on some task.
    """
    from glb_gym.cli.layout import show
    from glb_gym.experiments import benchmark as protocol
    from glb_gym.experiments.benchmark.scores import outputs

    methods = _methods(agents or "")
    inputs = named_files([seed for seeds in methods.values() for seed in seeds])
    check_outputs(outputs(output) if output else (), inputs)
    with rehearsing(route_with_limits):
        scores = protocol.benchmark(
            methods, tasks, split=split, env=env, baseline=baseline, jobs=jobs
        )
    sheet = scores.sheet
    for title, table in sheet.tables.items():
        show(title, "", table, "")
    show(*sheet.notes)
    for path in scores.save(output) if output else ():
        say(f"Wrote {path}")
    if scores.failures:
        raise typer.Exit(1)


def _methods(written: str) -> dict[str, list[str]]:
    from glb_gym.data.names import split_list

    methods: dict[str, list[str]] = {}
    for item in split_list(written):
        named = re.fullmatch(r"([^=(/\\]+)=(.+)", item)  # A path such as lr=3/a.zip needs a name.
        name, agent = map(str.strip, named.groups()) if named else (item, item)
        methods.setdefault(name, []).append(agent)
    return methods
