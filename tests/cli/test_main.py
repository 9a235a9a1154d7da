"""What all the commands have in common."""

import json
import os
import sys

import pytest
from typer.core import TyperGroup

from glb_gym.cli import data
from glb_gym.cli.main import app, main

COMMANDS = [
    *([info.name or info.callback.__name__] for info in app.registered_commands),
    *(["data", info.callback.__name__] for info in data.app.registered_commands),
]
QUICK = ("evaluate", "--hours", 6, "--sites", 2, "--agents", "nearest", "--no-tradeoff")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")


@pytest.mark.parametrize("command", [[], ["data"], *COMMANDS], ids=" ".join)
def test_h_shows_help_in_which_flags_take_no_value(cli, command):
    status, manual, _ = cli(*command, "-h")
    assert (status, manual) == cli(*command, "--help")[:2] and status == 0
    assert "Usage" in manual and "bool" not in manual.lower()
    assert "--output" in manual or command not in COMMANDS


def test_a_star_reaches_the_command_on_windows_too(monkeypatch):
    options = {}
    monkeypatch.setattr(TyperGroup, "main", lambda *_, **given: options.update(given))
    main([])
    assert options["windows_expand_args"] is False


def test_evaluate_writes_the_kind_of_file_that_is_named(cli, tmp_path):
    assert cli(*QUICK, "--output", "a.json", "--csv", "b.csv")[0] == 0
    assert cli(*QUICK, "-o", "c.CSV")[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == {"a.json", "b.csv", "c.CSV"}
    assert json.loads((tmp_path / "a.json").read_text("utf-8"))
    assert "objective" in (tmp_path / "c.CSV").read_text("utf-8").splitlines()[0]
    assert "must end in .json" in cli(*QUICK, "-o", "d.xlsx")[2]
    assert "Keep one" in cli(*QUICK, "-o", "d.json", "--json", "e.json")[2]


def test_evaluate_fills_a_folder_with_one_run(cli, tmp_path, monkeypatch):
    assert cli(*QUICK, "--output", "all")[0] == 0
    written = {path.name for path in tmp_path.glob("all/*")}
    assert written == {"report.html", "results.csv", "results.json"}

    monkeypatch.setattr("glb_gym.cli.evaluate.report_bytes", lambda *_, **__: sys.exit(9))
    assert cli(*QUICK, "--seed", 1, "--output", "all")[0] == 9
    assert not (tmp_path / "all/report.html").exists()  # That was of the earlier run.


def test_init_and_check_write_where_they_are_told(cli, tmp_path):
    assert cli("data", "init", "--output", "mine")[0] == 0
    assert "Keep one" in cli("data", "init", "one", "--output", "other")[2]
    assert cli("data", "check", "mine/fleet.toml", "--output", "plots")[0] == 0
    assert (tmp_path / "plots/fleet-check.png").read_bytes()[1:4] == b"PNG"
    status, _, error = cli("data", "check", "mine/fleet.toml", "--output", "check.txt")
    assert status == 1 and "png" in error


def test_fetch_fills_another_cache(cli, tmp_path, shared_data, monkeypatch):
    monkeypatch.setenv("GLB_GYM_DATA", "usual")
    status, out, _ = cli("data", "fetch", "paper", "--from", shared_data / "paper", "-o", "other")
    assert status == 0 and f"GLB_GYM_DATA={tmp_path / 'other'}" in out
    assert os.environ["GLB_GYM_DATA"] == "usual" and not (tmp_path / "usual").exists()
    monkeypatch.setenv("GLB_GYM_DATA", "other")
    assert "Nothing to fetch" in cli("data", "fetch", "paper", "--from", shared_data / "paper")[1]
