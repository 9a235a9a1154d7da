"""Scores, tables and files, from made-up objectives."""

import codecs
import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glb_gym import benchmark, load_task
from glb_gym.errors import InputError
from glb_gym.experiments.benchmark.latex import _SPELLINGS
from glb_gym.experiments.benchmark.scores import Scores, load_scores
from glb_gym.experiments.benchmark.stored import Record

ODD = "=a_b & 5% |$x$"


@pytest.fixture(scope="module")
def scores():
    def record(*seeds, seen=False):
        return Record(seeds, "", seen)

    return Scores(
        split="test",
        optima={"world-v0": [100, 200], "paper-v0": [50]},
        records={
            "world-v0": {
                "eglb": record([104, 212]),
                "mine": record([100, 202], [102, 210], seen=True),
                ODD: record([101, 202], seen=None),
            },
            "paper-v0": {"eglb": record([60]), "mine": record([53], [55])},
        },
        every_task=["world-v0", "paper-v0"],
        results=[],
        failures={},
        departures=[],
    )


def test_a_worked_example(scores):
    table = scores.table.set_index(["task", "agent"])
    mine, eglb = table.loc["world-v0", "mine"], table.loc["paper-v0", "eglb"]
    assert mine[["gap", "worst_gap", "difference"]].tolist() == pytest.approx([0.02, 0.03, -0.03])
    # Two windows with a standard error of 0.01, and two seeds with one of 0.015.
    assert [mine.gap_low, mine.gap_high] == pytest.approx([0, 0.02 + 12.7062 * 0.0180278], 1e-5)
    assert np.isnan(eglb.gap_low) and eglb.difference == 0
    ours, theirs = (0.02**2 * 0.08) ** (1 / 3), (0.05**2 * 0.2) ** (1 / 3)  # paper counts half.
    assert [mine.score, eglb.score] == pytest.approx([ours, theirs])
    assert mine.score_difference == pytest.approx(ours - theirs)
    assert np.isnan(table.loc[("world-v0", ODD), "score"])


def test_the_papers_hours_count_once_in_the_score():
    eglb = benchmark().table.query("agent == 'eglb'").set_index("task")
    logs = np.log(eglb["gap"])
    paper = logs.pop("paper-v0") / 2 + logs.pop("paper-partial-v0") / 2
    assert eglb["score"].tolist() == pytest.approx([np.exp(np.mean([paper, *logs]))] * 10)


def test_another_baseline_turns_the_differences_round(scores):
    turned = replace(scores, baseline="mine")
    before, after = (one.table.set_index(["agent", "task"]) for one in (scores, turned))
    for measure in ("difference", "score_difference"):
        ends = before.loc["mine", f"{measure}_low"], after.loc["eglb", f"{measure}_high"]
        assert ends[0].tolist() == pytest.approx((-ends[1]).tolist())
    assert "Difference from mine" in turned.to_latex()


def test_a_selection_keeps_its_numbers_and_the_marks_of_its_score(scores):
    chosen = scores.select(agents=["mine"], tasks="paper")
    expected = scores.table.query("agent == 'mine' and task == 'paper-v0'").reset_index(drop=True)
    pd.testing.assert_frame_equal(chosen.table, expected)
    assert "| mine (2 seeds) | 3.17‡ (" in chosen.to_markdown()
    assert "‡ Trained on" in chosen.to_markdown()
    assert r"Agent & Score & paper-v0 \\" in chosen.to_latex() and "eglb &" not in chosen.to_latex()
    panels = chosen.plot().axes
    assert [axes.get_title("left") or axes.get_title() for axes in panels] == ["Score", "paper-v0"]
    assert [label.get_text() for label in panels[0].get_yticklabels()] == ["mine‡"]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"agents": ["mien"]}, "Did you mean 'mine'"),
        ({"tasks": ["cloud"]}, "Choose from: world-v0, paper-v0"),
        ({"agents": [ODD], "tasks": ["paper"]}, "None of these agents"),
    ],
)
def test_a_wrong_selection_is_explained(scores, choice, message):
    with pytest.raises(InputError, match=message):
        scores.select(**choice)


def test_the_notes_count_clouds_traces_of_demand(cloud):
    traces = {window.demand.tobytes() for window in load_task("cloud").windows()}
    assert len(traces) == 3 and "three distinct traces" in benchmark(tasks="cloud").to_latex()


def test_tex_prints_any_name(scores, tmp_path, require):
    require(shutil.which("pdflatex") and shutil.which("pdftotext"), "TeX is not installed")
    printed = {
        "ε≤0.1 Δλ×2": "ε≤0.1∆λ×2",
        r"[a]*\input{x}#--b": r"[a]*\input{x}#--b",
        "東京 Ж": "[U+6771][U+4EAC][U+0416]",
        "CO₂ m³ Weiß": "CO2m3Weiß",
    }
    names = [*printed, ODD, 'São Łódź ~^`"<> ?`', "".join(_SPELLINGS), "new\nline \x1b"]
    records = {"eglb": Record([[60]], "", False)}
    records |= {name: Record([[55]], "all", True, [name]) for name in names}
    floats = [replace(scores, records={"paper-v0": records}).to_latex(), benchmark().to_latex()]
    assert all(text.isascii() for text in floats)
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "page.tex").write_text("\n".join([start, *floats, r"\end{document}"]))
    options = {"cwd": tmp_path, "check": True, "capture_output": True, "encoding": "utf-8"}
    log = subprocess.run(["pdflatex", "-interaction=nonstopmode", "page"], **options).stdout
    assert "Float too large" not in log
    page = subprocess.run(["pdftotext", "-raw", "page.pdf", "-"], **options).stdout
    assert [text for text in printed.values() if text not in "".join(page.split())] == []


def test_tables_name_versions_and_keep_names_plain(scores):
    markdown, latex = scores.to_markdown(), scores.to_latex()
    assert "| Agent | Score | world-v0 | paper-v0 |" in markdown
    assert "| 2.00‡ (0.00 to 24.91) | 8.00 (0.00 to 33.41) |" in markdown
    assert r"| =a_b \& 5% \|\$x\$? | – | 1.00 (1.00 to 1.00) | – |" in markdown
    assert r"=a\_b \& 5\% $|$\$x\$? & -- &" in latex and latex.isascii()
    assert r"mine (2 seeds) & 3.17$\ddagger$" in latex
    assert all("Synthetic demand: world-v0." in text for text in (markdown, latex))


def test_the_files_hold_the_table(scores, tmp_path):
    assert all(path.stat().st_size for path in scores.save(tmp_path / "new"))
    csv = pd.read_csv(tmp_path / "new/scores.csv")
    rows = json.loads((tmp_path / "new/scores.json").read_text())["table"]
    assert [row["gap"] for row in rows] == scores.table["gap"].tolist() == pytest.approx(csv["gap"])
    assert (csv["agent"][0], rows[0]["agent"], rows[0]["score"]) == (f"'{ODD}", ODD, None)
    assert rows[1]["gaps"] == [[0, 0.01], [0.02, 0.05]]
    assert {axes.get_xscale() for axes in scores.plot().axes} == {"log"}
    loaded = load_scores(tmp_path / "new")
    pd.testing.assert_frame_equal(loaded.table, scores.table)
    assert loaded.to_latex() == scores.to_latex()


def test_a_note_is_no_formula_and_keeps_its_letters_in_a_spreadsheet(scores, tmp_path):
    note = f"{ODD} gave actions beyond ±5."
    records = {"paper-v0": {"eglb": Record([[60]], "", False, [note])}}
    replace(scores, records=records).save(tmp_path)
    assert (tmp_path / "scores.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert pd.read_csv(tmp_path / "scores.csv")["note"].tolist() == [f"'{note}"]
