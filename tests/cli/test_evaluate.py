import csv
import os
import re
import subprocess
import sys
import time

import pandas as pd
import pytest

from glb_gym import evaluate, load_scenario
from glb_gym.agents.registry import AGENTS
from glb_gym.cli.evaluation_runs import EvaluationRuns
from glb_gym.evaluation import load_results
from glb_gym.experiments.progress import progress

SMALL = ("evaluate", "--hours", 24, "--sites", 3)
OWN_AGENTS = """\
import statistics

class Mine:
    def __init__(self, weight=0.0):
        self.weight, self.steps = 1 / (1 + weight), 0

    def act(self, step):
        assert self.steps == step.index
        self.steps += 1
        return step.cheapest_routing(0 * step.footprints + self.weight)

class Raises:
    def act(self, step):
        return statistics.mean([])

class Forgets:
    def act(self, step):
        pass

class Quits:
    def act(self, step):
        raise SystemExit(0)

class Stopped:
    def act(self, step):
        if step.now.price[0] == self.stop_at:
            raise KeyboardInterrupt
        return step.cheapest_routing(0 * step.footprints)

    def __init__(self, stop_at):
        self.stop_at = stop_at

class Trained(Mine):
    trained_on = "synthetic(hours=24, sites=3)"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    (tmp_path / "own.py").write_text(OWN_AGENTS)
    return tmp_path


def test_every_built_in_agent_is_scored_by_default(cli, folder):
    status, out, _ = cli(*SMALL, "--json", "out/r.json", "--csv", "r.csv")
    assert status == 0
    assert out.startswith("synthetic: 3 sites, 24 hours")
    assert max(map(len, out.splitlines())) <= 80
    assert re.search(r"^offline\* .* 0\.00%$", out, re.M)
    assert [run.agent for run in load_results("out/r.json")] == list(AGENTS)
    rows = csv.DictReader((folder / "r.csv").read_text().splitlines())
    assert [row["agent"] for row in rows] == list(AGENTS)


def test_a_first_run_fits_one_screen_of_a_terminal(cli, monkeypatch):
    piped = cli(*SMALL)[1]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = cli(*SMALL)[1].splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    assert sum(line.startswith("Agent") for line in lines) == 1

    run = evaluate("nearest", load_scenario(hours=24, sites=3))
    row = next(line for line in lines if line.startswith("nearest ")).replace(",", "").split()
    expected = [100 * run.gap, run.energy_cost, max(run.carbon), max(run.water), sum(run.carbon)]
    assert [float(cell.strip("%")) for cell in row[1:]] == pytest.approx(expected, rel=1e-3)
    assert f"(nearest) {run.gap:.2%} more" in " ".join(lines)
    assert lines[-1] == "Next: glb-gym evaluate --report report.html"

    assert cli(*SMALL, "--full")[1] == piped
    assert "vs nearest" in cli(*SMALL, "--agents", "eglb")[1]


def test_the_papers_optimum_is_printed(cli, paper):
    options = ("--scenario", "paper", "--flexibility", "partial", "--agents", "offline")
    assert "629,943" in cli("evaluate", *options)[1]


def test_the_options_reach_the_scenario_and_the_bound_is_shown(cli):
    agent, options = "eglb(learning_rate=1e-4, mirror=euclidean)", {"mu_carbon": 10, "mu_water": 2}
    flags = ("--seed", 4, "--mu-carbon", 10, "--mu-water", 2, "--agents", agent)
    _, out, _ = cli(*SMALL, *flags)
    run = evaluate(agent, load_scenario(hours=24, sites=3, seed=4, **options))
    assert re.search(rf"{run.gap:.2%} +{run.gap_bound:.2%}", out)


def test_windows_get_intervals_and_each_a_fresh_agent(cli):
    flags = ("--agents", "own.py:Mine,eglb", "--baseline", "own.py:Mine", "--json", "r.json")
    status, out, err = cli(*SMALL, "--window-hours", 7, *flags)
    assert status == 0
    assert "3 windows of 7 hours" in out
    assert "interval" in out
    assert "The baseline is Mine" in out
    assert "last 3 h" in err
    assert [run.scenario.start.hour for run in load_results("r.json")] == [0, 0, 7, 7, 14, 14]


def test_two_agents_of_one_class_are_kept_apart(cli):
    written = ["own.py:Mine(weight=1)", "own.py:Mine(weight=2)"]
    cli(*SMALL, "--agents", ",".join(written * 2), "--json", "r.json")
    assert [run.agent for run in load_results("r.json")] == written


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("Raises", "own.py, line 14: StatisticsError"),
        ("Mine(weight=-1)", "own.py, line 5: ZeroDivisionError"),
        ("Forgets", "own.py:Forgets failed: The agent's act returned None"),
        ("Quits", "own.py, line 22: SystemExit"),
    ],
)
def test_a_failing_agent_is_located_and_the_others_are_kept(cli, agent, message):
    status, out, err = cli(*SMALL, "--agents", f"nearest,own.py:{agent},eglb", "--json", "r.json")
    assert (status, "eglb" in out) == (1, True)
    assert message in err
    assert [run.agent for run in load_results("r.json")] == ["nearest", "eglb"]


def test_with_no_result_an_earlier_file_is_left_alone(cli, folder):
    cli(*SMALL, "--agents", "nearest", "--json", "r.json")
    assert cli(*SMALL, "--agents", "own.py:Raises", "--json", "r.json")[0] == 1
    assert [run.agent for run in load_results(folder / "r.json")] == ["nearest"]


@pytest.mark.parametrize("option", ["--csv", "--plan", "--json", "--report", "-o"])
def test_an_output_replaces_only_its_own_kind(cli, folder, option):
    cli("data", "init", "fleet")
    before = {path: path.read_bytes() for path in folder.glob("fleet/**/*.*")}
    flags = "evaluate", "--scenario", "fleet/fleet.toml", "--agents", "nearest", "--no-tradeoff"
    status, _, err = cli(*flags, option, next(folder.glob("fleet/**/*.csv")))
    assert status == 1 and "Name another" in err
    (folder / "notes.csv").write_text("mine")
    status, _, err = cli(*flags, option, "notes.csv")
    assert status == 1 and (folder / "notes.csv").read_text() == "mine"
    assert before == {path: path.read_bytes() for path in before}
    quick = "evaluate", "--hours", 2, "--sites", 2, "--agents", "nearest", "--no-tradeoff"
    assert [cli(*quick, option, "new.csv")[0] for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--agents", "nearest,eglp"), "Did you mean 'eglb'"),
        (("--agents", "eglb(rate=1)"), "learning_rate"),
        (("--agents", ","), "names no agent"),
        (("--agents", "broken.py:A"), r"broken\.py, line 2"),
        (("--agents", "eglb", "--baseline", "mpc"), "Unknown baseline"),
        (("--split", "test"), "is for world"),
        (("--window-hours", 25), "--window-hours=25"),
        (("--mu-water", "nan"), "mu_water"),
        (("--tradeoff",), "Add --report"),
        (("--max-extra-cost", "-0.1"), "--max-extra-cost must be"),
        (("--csv", "a.csv", "--plan", "a.csv"), "--plan a.csv is also given to --csv"),
        (("--json", "."), "is a folder"),
        (("--csv", "own.py/r.csv"), "cannot be written"),
        (("--json", "r", "--report", "r"), "also given to --json"),
        (("--agents", "own.py:Mine", "--csv", "own.py"), "left as it is"),
        (("--agents", "m.zip(normalize=n.pkl)", "--csv", "n.pkl"), "also an input"),
        (("--json", "pipe"), "not a regular file"),
    ],
)
def test_mistakes_are_refused_before_any_run(cli, folder, monkeypatch, flags, message):
    monkeypatch.setattr(EvaluationRuns, "score", lambda *_: pytest.fail("the work began"))
    (folder / "broken.py").write_text("\nimport no_such_module\n")
    os.mkfifo(folder / "pipe")
    status, out, err = cli(*SMALL, *flags)
    assert (status, out) == (1, "")
    assert re.search(message, err)


def test_a_report_traces_the_optimums_tradeoff_without_saving_it(cli, folder):
    assert cli(*SMALL, "--agents", "energy", "--report", "r.html", "--json", "r.json")[0] == 0
    page = (folder / "r.html").read_text(encoding="utf-8")
    assert "Equity for 3% more" in page
    assert len(load_results("r.json")) == 1


def test_a_report_without_weights_still_has_the_cheapest_plan(cli, monkeypatch):
    shown = []
    monkeypatch.setattr("glb_gym.cli.evaluate.report_bytes", lambda r, **_: shown.extend(r) or b"")
    flags = "--mu-carbon", 0, "--mu-water", 0, "--report", "r.html"
    assert cli(*SMALL, "--agents", "energy", *flags)[0] == 0
    assert [run.agent for run in shown] == ["energy", "offline"]
    assert shown[1].energy_cost == pytest.approx(shown[0].energy_cost)


def test_tradeoff_saves_every_agent_at_every_weight(cli):
    cli(*SMALL, "--agents", "offline", "--mu-carbon", 100, "--tradeoff", "--json", "r.json")
    runs = sorted(load_results("r.json"), key=lambda run: run.scenario.mu_carbon)
    weights = [run.scenario.mu_carbon for run in runs]
    assert set(weights) > {0, 10, 30, 100, 300, 1000}
    assert len(set(weights)) == len(weights)
    assert runs[0].energy_cost < runs[-1].energy_cost


def test_max_extra_cost_runs_every_agent_at_the_weights_that_cost_that_much(cli):
    flags = "evaluate", "--hours", 48, "--sites", 6, "--window-hours", 24, "--json", "r.json"
    cli(*flags, "--agents", "energy")
    least = sum(run.energy_cost for run in load_results("r.json"))
    status, out, _ = cli(*flags, "--agents", "offline,eglb", "--max-extra-cost", 0.03)
    runs = load_results("r.json")
    assert 1.025 < sum(run.energy_cost for run in runs if run.oracle) / least <= 1.03
    assert {(run.scenario.mu_water, run.tags["max_extra_cost"]) for run in runs} == {
        (runs[0].scenario.mu_water, 0.03)
    }
    assert (status, "within 3% of the least" in out) == (0, True)
    assert "For 3%, write 0.03" in cli(*SMALL, "--agents", "energy", "--max-extra-cost", 3)[2]


def test_the_plan_is_a_spreadsheet_of_each_agents_hours(cli, folder):
    flags = "evaluate", "--hours", 4, "--sites", 2, "--window-hours", 2
    assert cli(*flags, "--agents", "nearest,offline", "--plan", "plan.csv")[0] == 0
    plan = pd.read_csv(folder / "plan.csv").set_index(["agent", "time_utc"]).sort_index()
    demand = load_scenario("synthetic", hours=4, sites=2).demand
    loads = plan[["load_mw_Texas", "load_mw_Virginia"]]
    assert loads.loc["nearest"].to_numpy() == pytest.approx(demand, abs=1e-6)
    assert loads.loc["offline"].sum(axis=1).tolist() == pytest.approx(demand.sum(axis=1), abs=2e-6)
    assert plan.loc["nearest"].index[-1] == "2024-01-01 03:00:00"


def test_a_silent_solve_still_logs_progress(monkeypatch, capsys):
    monkeypatch.setattr("glb_gym.experiments.progress.SECONDS_BETWEEN_LINES", 0.05)
    with progress(2) as advance:
        advance("the offline optimum", 1)
        for _ in range(300):
            if logged := capsys.readouterr().err:
                break
            time.sleep(0.1)
    assert logged.startswith(" 50%  the offline optimum")


def test_help_loads_nothing_heavy():
    code = "import sys, glb_gym.cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pandas", "matplotlib", "cvxpy", "jinja2"} & set(loaded.stdout.split())


def test_only_reading_results_loads_pydantic():
    code = (
        "import sys, glb_gym.cli.evaluation_runs, glb_gym.evaluation.storage; print(*sys.modules)"
    )
    assert b"pydantic" not in subprocess.check_output([sys.executable, "-c", code])


@pytest.mark.parametrize(("hour", "kept"), [(0, 1), (12, 4)])
def test_an_interrupted_command_keeps_its_finished_runs(cli, folder, hour, kept):
    price = load_scenario(hours=24, sites=3).price[hour, 0]
    agents = ("--agents", f"nearest,own.py:Stopped(stop_at={price}),eglb", "--baseline", "eglb")
    files = ("--json", "r.json", "--report", "r.html") if hour else ("--json", "r.json")
    status, out, err = cli(*SMALL, "--window-hours", 12, *agents, *files)
    assert (status, "nearest" in out) == (130, True)
    assert f"Stopped while running Stopped on window {1 + hour // 12} of 2" in err
    assert len(load_results("r.json")) == kept
    assert (folder / "r.html").exists() == bool(hour)


def test_a_policy_that_never_met_budgets_warns_plainly(cli, root):
    scenario = "synthetic(hours=4, carbon_budget=0.3)"
    policy = root / "tests/formats/policy-v1-ppo.npz"
    status, _, err = cli("evaluate", "--scenario", scenario, "--agents", policy)
    assert status == 0
    assert re.search(r"^Warning: .* was not trained for budgets", err, re.MULTILINE)


def test_a_warning_is_one_plain_line_for_all_windows(cli):
    status, out, err = cli(*SMALL, "--window-hours", 12, "--agents", "own.py:Trained")
    assert (status, "Trained‡" in out) == (0, True)
    assert re.fullmatch(r"Warning: Trained was trained or selected on .*\n", err)


@pytest.mark.slow
def test_files_are_written_though_nobody_reads_the_output(folder):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "glb_gym", *map(str, SMALL), "--agents", "nearest"]
    command += ["--csv", "r.csv", "--report", "r.html", "--no-tradeoff"]
    status = subprocess.run(command, stdout=writer, stderr=writer, check=False).returncode
    os.close(writer)
    assert (status, (folder / "r.csv").exists(), (folder / "r.html").exists()) == (0, True, True)


def test_limits_and_history_reach_the_results_and_the_tables(cli, tmp_path):
    cli("data", "init", tmp_path)
    limits = "--switching-cost 300 --max-latency 200 --carbon-price 50 --water-price 2"
    arguments = f"--agents energy,offline --history-hours 240 --window-hours 40 {limits}".split()
    files = ["--scenario", tmp_path / "fleet.toml", "--json", tmp_path / "out.json"]
    status, out, err = cli("evaluate", *arguments, *files)
    assert status == 0, err
    runs = load_results(tmp_path / "out.json")
    assert [(run.scenario.start.day, run.scenario.start.hour) for run in runs[::2]] == [
        (11, 0),
        (12, 16),
    ]
    expected = {"switching_price": 300, "carbon_price": 50, "water_price": 2}
    assert runs[0].scenario.limits.columns() == expected | {
        "max_latency": 200,
        "history_hours": 240,
        "worst_sites": 1,
    }
    assert "The last 16 h" in err
    assert all(words in out for words in ("Switching", "p95 ms", "perfect to the end"))


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--max-latency=50", "needs latency"),
        ("--history-hours=432", "--history-hours=432 leaves none"),
    ],
)
def test_a_limit_that_cannot_apply_is_refused(cli, option, words):
    status, _, err = cli("evaluate", "--agents", "energy", option)
    assert status == 1
    assert words in err
