"""Scores that 0.1.0 saved open whole, and stay its own."""

import json
import shutil
from pathlib import Path

import pytest

from glb_gym.errors import DamagedError, FormatError, InputError
from glb_gym.experiments.benchmark.scores import load_scores

FOLDER = Path(__file__).with_name("scores-v1")
SAVED = json.loads((FOLDER / "scores.json").read_bytes())


def test_every_number_and_note_is_kept(tmp_path):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    load_scores(tmp_path).save(tmp_path)
    rewritten = json.loads((tmp_path / "scores.json").read_bytes())["table"]
    for old, new in zip(SAVED["table"], rewritten, strict=True):
        assert old.items() <= new.items()
    for scores in (load_scores(FOLDER / "scores.json"), load_scores(tmp_path)):
        assert scores.to_markdown() == (FOLDER / "scores.md").read_text("utf-8")
        assert scores.gaps("synthetic-v0", "mine").shape == (2, 10)
        assert set(scores.table["release"]) == {scores.select(["mine"]).release} == {"0.1.0"}


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        (json.dumps(SAVED)[:500], DamagedError, "damaged"),
        (json.dumps(SAVED | {"table": []}), DamagedError, "damaged"),
        (json.dumps(SAVED | {"version": 99}), FormatError, "Upgrade"),
        (json.dumps({"format": "glb-gym results"}), FormatError, "Give a scores.json"),
    ],
    ids=["cut", "empty", "newer", "results"],
)
def test_another_file_is_refused(tmp_path, text, error, message):
    with pytest.raises(InputError, match="There is no"):
        load_scores(tmp_path)
    (tmp_path / "scores.json").write_text(text)
    with pytest.raises(error, match=message):
        load_scores(tmp_path)
