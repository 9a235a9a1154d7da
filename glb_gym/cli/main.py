"""The entry point, which turns users' mistakes into messages."""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from glb_gym.cli import benchmark, collect, data, evaluate, report, reproduce, route, sweep, train
from glb_gym.cli.compiling import compile_notice
from glb_gym.cli.terminal import plain_warnings, prepare_streams
from glb_gym.errors import GLBError
from glb_gym.model.text import printable
from glb_gym.version import __version__


class _PlainFlags:
    """Keeps Typer from showing a flag as `--resume <bool>`, as if it took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_PlainFlags, TyperCommand): ...


class _Group(_PlainFlags, TyperGroup): ...


app = typer.Typer(
    name="glb-gym",
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
app.command()(evaluate.evaluate)
app.command()(benchmark.benchmark)
app.command()(train.train)
app.command()(sweep.sweep)
app.command()(reproduce.reproduce)
app.command()(report.report)
app.command()(collect.collect)
app.command()(route.route)
app.command()(route.footprints)
app.add_typer(data.app, name="data", cls=_Group)
for _command in (*app.registered_commands, *data.app.registered_commands):
    _command.cls = _Command


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"glb-gym {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A benchmark for environmentally equitable load balancing."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    prepare_streams()
    try:
        with compile_notice(), plain_warnings():
            app(arguments, prog_name="glb-gym", windows_expand_args=False)
    except (GLBError, OSError) as error:
        lines = map(printable, [*str(error).splitlines(), *getattr(error, "__notes__", ())])
        print("Error:", "\n".join(lines), file=sys.stderr)
        sys.exit(1)
