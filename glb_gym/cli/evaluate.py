"""`glb-gym evaluate`: score agents against the offline optimum."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from glb_gym.cli.compiling import compiling_ahead
from glb_gym.cli.outputs import save
from glb_gym.cli.report import report_bytes
from glb_gym.cli.terminal import progress, say
from glb_gym.errors import InputError
from glb_gym.outputs import METRICS, PLAN, REPORT, RESULTS, Output, check_outputs

if TYPE_CHECKING:
    from glb_gym.evaluation.result import Result
    from glb_gym.model import Scenario

_FILES = {"--json": "results.json", "--csv": "results.csv", "--report": "report.html"}
_SHOWN_EXTRA_COST = 0.03


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


def evaluate(
    scenario: Annotated[
        str,
        _option(
            "Scenario",
            "NAME",
            "synthetic, paper, world, cloud, or a fleet's TOML file. Options may follow in "
            "brackets: `world(split=validation)`.",
        ),
    ] = "synthetic",
    flexibility: Annotated[
        str | None, _option("Scenario", "KIND", "full (every route) or partial (regional routes).")
    ] = None,
    split: Annotated[
        str | None,
        _option("Scenario", "NAME", "For world and cloud: train, validation or test (default)."),
    ] = None,
    hours: Annotated[
        int | None, _option("Scenario", "N", "For synthetic: its length, 432 by default.")
    ] = None,
    sites: Annotated[
        int | None, _option("Scenario", "N", "For synthetic: how many sites, 10 by default.")
    ] = None,
    seed: Annotated[
        int | None, _option("Scenario", "N", "Draws synthetic's traces, or world's demand.")
    ] = None,
    mu_carbon: Annotated[
        float | None, _option("Scenario", "X", "The weight of the worst site's carbon, in $/t.")
    ] = None,
    mu_water: Annotated[
        float | None, _option("Scenario", "X", "The weight of the worst site's water, in $/m³.")
    ] = None,
    max_extra_cost: Annotated[
        float | None,
        _option(
            "Scenario",
            "X",
            "Scale both weights as high as keeps the optimum's operating cost within this share "
            "of the least: 0.03 for 3%.",
        ),
    ] = None,
    window_hours: Annotated[
        float | None,
        _option("Scenario", "X", "Score every whole window of this length, and give intervals."),
    ] = None,
    history_hours: Annotated[
        float | None,
        _option(
            "Constraints",
            "X",
            "Show agents this many hours before each window. They are not scored.",
        ),
    ] = None,
    switching_cost: Annotated[
        float | None,
        _option("Constraints", "X", "$ per MW by which a site's load rises in a step."),
    ] = None,
    max_latency: Annotated[
        float | None, _option("Constraints", "X", "Close routes with a longer round trip, in ms.")
    ] = None,
    carbon_price: Annotated[
        float | None, _option("Constraints", "X", "A price on the fleet's total carbon, in $/t.")
    ] = None,
    water_price: Annotated[
        float | None, _option("Constraints", "X", "A price on the fleet's total water, in $/m³.")
    ] = None,
    agents: Annotated[
        str | None,
        _option(
            "Agents",
            "LIST",
            "Separated by commas: `name`, `name(key=value)`, `file.py:Class`, `policy.npz` or "
            "`model.zip(normalize=n.pkl)`. By default, every built-in agent.",
        ),
    ] = None,
    baseline: Annotated[
        str | None, _option("Agents", "NAME", "The agent to compare with, eglb by default.")
    ] = None,
    output: Annotated[
        Path | None,
        _option(
            "Output",
            "PATH",
            "One of the next three by its ending (.json, .csv or .html), or a folder for all.",
            "--output",
            "-o",
        ),
    ] = None,
    json: Annotated[
        Path | None, _option("Output", "FILE", "Save the whole results, for glb-gym report.")
    ] = None,
    csv: Annotated[Path | None, _option("Output", "FILE", "Save a row of metrics per run.")] = None,
    report: Annotated[Path | None, _option("Output", "FILE", "Write an HTML report.")] = None,
    plan: Annotated[
        Path | None,
        _option("Output", "FILE", "Save each agent's MW at each site in each step, as CSV."),
    ] = None,
    tradeoff: Annotated[
        bool | None,
        _option(
            "Output",
            None,
            "Also run every agent at the weights of the optimum's trade-off curve, and save "
            "those runs. By default, a report and a fleet's JSON file get only the optimum's.",
            "--tradeoff/--no-tradeoff",
        ),
    ] = None,
    full: Annotated[
        bool,
        _option(
            "Output",
            None,
            "Print every table. Without it, a terminal gets an overview if no scenario, agents, "
            "windows or files are named.",
            "--full",
        ),
    ] = False,
) -> None:
    """Score agents against the offline optimum, and print the paper's metrics and each gap.

    For example: `glb-gym evaluate --scenario paper --agents eglb,offline --report report.html`
    """
    from glb_gym.agents.registry import AGENTS
    from glb_gym.cli.evaluation_runs import EvaluationRuns
    from glb_gym.cli.layout import show_comparison, show_overview
    from glb_gym.data.datasets import load_scenario
    from glb_gym.data.names import split_list
    from glb_gym.data.windows import cut
    from glb_gym.evaluation.comparisons import EXTRA_COST_TAG, comparisons
    from glb_gym.evaluation.frame import plan_bytes
    from glb_gym.evaluation.statistics import check_baseline
    from glb_gym.evaluation.storage import csv_bytes, json_bytes, with_curve

    written = list(AGENTS) if agents is None else split_list(agents)
    outputs = _outputs(output, {"--json": json, "--csv": csv, "--report": report})
    json, csv, report = map(outputs.get, _FILES)
    if tradeoff and not outputs:
        raise InputError("--tradeoff has nowhere to go. Add --report, --json, --csv or --output.")
    options: dict[str, Any] = {"flexibility": flexibility, "split": split, "hours": hours}
    options |= {"sites": sites, "seed": seed, "mu_carbon": mu_carbon, "mu_water": mu_water}
    options |= {"switching_cost": switching_cost, "max_latency": max_latency}
    options |= {"carbon_price": carbon_price, "water_price": water_price}
    whole = load_scenario(scenario, **{k: v for k, v in options.items() if v is not None})
    files = [Output("--json", json, RESULTS), Output("--csv", csv, METRICS)]
    files += [Output("--report", report, REPORT), Output("--plan", plan, PLAN)]
    check_outputs(files, named_files(written))  # Loading has noted the fleet's traces.
    runner = EvaluationRuns(written)
    baseline = runner.names.get(baseline, baseline) if baseline else None
    check_baseline(baseline, list(runner.names.values()))
    windows = cut(whole, window_hours, history_hours, ("--window-hours", "--history-hours"))
    left = whole.steps - windows[0].history_steps - len(windows) * windows[0].steps
    if (hours_left := left * whole.step_hours) > 0:
        say(f"The last {hours_left:g} h fill no whole window, and are left out.", error=True)
    if max_extra_cost is not None:
        windows = _within(windows, max_extra_cost)

    runs = len(windows) * len(runner.names)
    with compiling_ahead(written, windows[0]):
        results = runner.score(windows)
    for result in results if max_extra_cost is not None else ():
        result.tags[EXTRA_COST_TAG] = max_extra_cost
    scored = any(result.agent == baseline for result in results)
    asked = full or agents or window_hours or outputs or scenario != "synthetic"
    for comparison in comparisons(results):
        if sys.stdout.isatty() and not asked and len(results) == runs:
            show_overview(comparison)
        else:
            show_comparison(comparison, baseline if scored else None)
    if results and plan:
        save(plan, plan_bytes(results))
    # A report opens with the optimum's plans, so a fleet's results keep them for a later one.
    is_study = report or (json and (scenario == "synthetic" or ".toml" in scenario.lower()))
    curve: list[Result] = []
    if results and not runner.interrupted and (is_study if tradeoff is None else tradeoff):
        curve = runner.curve(windows, _SHOWN_EXTRA_COST if max_extra_cost is None else None)
        results += runner.along(curve, windows) if tradeoff else []
    if results and output and output.is_dir():  # A folder never holds two runs.
        for earlier in outputs.values():
            earlier.resolve().unlink(missing_ok=True)
    if results and json:
        save(json, json_bytes(results, curve))
    if results and csv:
        save(csv, csv_bytes(results))
    if results and report:
        results = with_curve(results, curve)
        save(report, report_bytes(results, baseline=baseline if scored else None))
    for name, error in runner.failures.items():
        say(f"Error: {name} failed{f' at {error.line}' if error.line else ''}: {error}", error=True)
    if runner.interrupted:
        raise typer.Exit(130)
    if runner.failures:
        raise typer.Exit(1)


def _outputs(output: Path | None, asked: dict[str, Path | None]) -> dict[str, Path]:
    """Return the files to write, by the option of their kind."""
    files = {option: path for option, path in asked.items() if path is not None}
    if output is None:
        return files
    if output.is_dir() or not output.suffix:
        if (output / "scores.json").exists() or (output / "sweep.json").exists():
            raise InputError(f"--output {output} holds a benchmark or a sweep. Name another.")
        return {option: output / name for option, name in _FILES.items()} | files
    option = {Path(name).suffix: key for key, name in _FILES.items()}.get(output.suffix.lower())
    if option is None:
        raise InputError(f"--output {output} must end in .json, .csv or .html, or be a folder.")
    if option in files:
        raise InputError(f"--output {output} and {option} ask for the same thing. Keep one.")
    return files | {option: output}


def named_files(agents: list[str]) -> list[Path]:
    """Return what the settings of agents, as written, may name as inputs: a plan to replay, say."""
    from glb_gym.data.names import parse_name

    values = [value for text in agents for value in parse_name(text)[1].values()]
    return [Path(value) for value in values if isinstance(value, str)]


def _within(windows: list["Scenario"], extra_cost: float) -> list["Scenario"]:
    """Return the windows at the highest weights that cost at most this share more, and say so."""
    from glb_gym.evaluation.tradeoff import scale_within, scaled
    from glb_gym.model import checks

    if checks.number("--max-extra-cost", extra_cost) >= 1:
        say(
            f"Warning: --max-extra-cost {extra_cost:g} allows {extra_cost:.0%} more. For "
            f"{extra_cost:g}%, write {extra_cost / 100:g}.",
            error=True,
        )
    with progress(1) as advance:
        scale = scale_within(windows, extra_cost, lambda trial: advance(f"weights × {trial:g}", 0))
    say(
        f"The weights are scaled by {scale:g}, which keeps the optimum's operating cost within "
        f"{100 * extra_cost:g}% of the least. Other agents may cost more."
    )
    say()
    return [scaled(window, scale) for window in windows]
