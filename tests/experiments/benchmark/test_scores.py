"""Scores, tables and files, from made-up objectives."""

import codecs
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glb_gym.experiments.benchmark import Scores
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
    columns = ["gap", "gap_low", "gap_high", "worst_gap", "difference", "score"]
    # With two seeds and two windows, each extreme comes up in one resample of 16.
    mine = table.loc[("world-v0", "mine"), columns].tolist()
    assert mine == pytest.approx([0.02, 0.0, 0.05, 0.03, -0.03, 0.04])
    eglb = table.loc[("paper-v0", "eglb")]
    assert np.isnan(eglb["gap_low"]) and eglb["difference"] == 0
    ends = eglb[["score", "score_low", "score_high"]].tolist()
    assert ends == pytest.approx([0.1, (0.04 * 0.2) ** 0.5, (0.06 * 0.2) ** 0.5])
    assert np.isnan(table.loc[("world-v0", ODD), "score"])


def test_tables_name_versions_and_keep_names_plain(scores):
    markdown, latex = scores.to_markdown(), scores.to_latex()
    assert "| Agent | Score | world-v0 | paper-v0 |" in markdown
    assert "| 2.00‡ (0.00 to 5.00) | 8.00 (6.00 to 10.00) |" in markdown
    assert r"| =a_b \& 5% \|\$x\$? | – | 1.00 (1.00 to 1.00) | – |" in markdown
    assert r"=a\_b \& 5\% $|$\$x\$? & -- &" in latex and latex.isascii()
    assert r"mine (2 seeds) & 4.00\ddag{}" in latex
    assert all("Synthetic demand: world-v0." in text for text in (markdown, latex))


def test_the_files_hold_the_table(scores, tmp_path):
    assert all(path.stat().st_size for path in scores.save(tmp_path / "new"))
    csv = pd.read_csv(tmp_path / "new/scores.csv")
    rows = json.loads((tmp_path / "new/scores.json").read_text())["table"]
    assert [row["gap"] for row in rows] == scores.table["gap"].tolist() == pytest.approx(csv["gap"])
    assert (csv["agent"][0], rows[0]["agent"], rows[0]["score"]) == (f"'{ODD}", ODD, None)
    assert rows[1]["gaps"] == [[0, 0.01], [0.02, 0.05]]
    assert {axes.get_xscale() for axes in scores.plot().axes} == {"log"}


def test_a_note_is_no_formula_and_keeps_its_letters_in_a_spreadsheet(scores, tmp_path):
    note = f"{ODD} gave actions beyond ±5."
    records = {"paper-v0": {"eglb": Record([[60]], "", False, [note])}}
    replace(scores, records=records).save(tmp_path)
    assert (tmp_path / "scores.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert pd.read_csv(tmp_path / "scores.csv")["note"].tolist() == [f"'{note}"]
