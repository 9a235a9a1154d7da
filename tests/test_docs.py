"""The manual's examples run, its links lead somewhere, and its commands exist."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_examples_run(page, tmp_path, monkeypatch, request):
    code = "\n".join(blocks(page, "python"))
    code = re.sub(r"\.learn\(\d+_000\)", ".learn(1)", code)  # One rollout shows that it runs.
    for dataset in ("paper", "world", "cloud"):
        if f'"{dataset}"' in code:
            request.getfixturevalue(dataset)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})


@every_page
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@every_page
def test_commands_use_flags_that_exist(page, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    script = "\n".join(blocks(page, "(?:sh|console|bash)")).replace("\\\n", " ")
    for line in re.findall(r"glb-gym (.*)", script):
        words = shlex.split(line, comments=True)
        status, manual, _ = cli(*words[: 2 if words[0] == "data" else 1], "--help")
        assert status == 0, line
        assert all(word in manual for word in words if word.startswith("--")), line


@pytest.mark.parametrize("script", ["my_agent.py", "sac.py"])
def test_the_example_agents_run(script, tmp_path, monkeypatch, capsys, cli):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, "60"])
    runpy.run_path(str(ROOT / "agents" / script), run_name="__main__")
    assert re.search(r"on synthetic data: \d+\.\d%", capsys.readouterr().out)
    name = {"my_agent.py": "MyAgent", "sac.py": "load"}[script]
    assert cli("evaluate", "--hours", 24, "--agents", f"{ROOT / 'agents' / script}:{name}")[0] == 0


def gaps_printed_by(script, argument, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, argument])
    runpy.run_path(str(ROOT / "agents" / script), run_name="__main__")
    found = re.findall(r"Gap of (.+) on synthetic data: (.+)%", capsys.readouterr().out)
    return {name: float(gap) for name, gap in found}


@pytest.mark.slow
def test_the_gateways_learn_to_beat_nearest(monkeypatch, capsys):
    gaps = gaps_printed_by("gateways.py", "120", monkeypatch, capsys)
    assert gaps["gateways"] < 0.6 * gaps["nearest"]


@pytest.mark.slow
def test_a_clone_comes_close_to_its_teacher(tmp_path, monkeypatch, capsys, cli):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert cli("collect", "--agent", "eglb", "--episodes", 20, "--action", "price")[0] == 0
    gaps = gaps_printed_by("clone.py", "glb/eglb-v0", monkeypatch, capsys)
    assert gaps["the clone"] < 2 * gaps["eglb"] < gaps["nearest"]
