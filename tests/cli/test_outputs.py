"""No output replaces an input, or a file that is not an earlier output of its kind."""

import io
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from glb_gym import outputs
from glb_gym.errors import InputError
from glb_gym.evaluation import load_results
from glb_gym.evaluation.frame import csv_bytes, plan_bytes
from glb_gym.evaluation.storage import json_bytes
from glb_gym.experiments.markdown import markdown_leaderboard
from glb_gym.outputs import Output, check_outputs, note_input, stored_kind

FORMATS = Path(__file__).parent.parent / "formats"


def figure(format, **metadata):
    image = io.BytesIO()
    Figure(figsize=(1, 1)).savefig(image, format=format, metadata=metadata)
    return image.getvalue()


def test_each_kind_replaces_only_its_own(tmp_path):
    runs = load_results(FORMATS / "results-v3.json")[:1]
    own = [
        (outputs.RESULTS, json_bytes(runs)),
        (outputs.RESULTS, (FORMATS / "results-v1.json").read_bytes()),
        (outputs.METRICS, csv_bytes(runs)),
        (outputs.METRICS, b"\xef\xbb\xbf" + csv_bytes(runs)),
        (outputs.PLAN, plan_bytes(runs)),
        (outputs.MARKDOWN, markdown_leaderboard(runs).replace("\n", "\r\n").encode()),
        (stored_kind("glb-gym policy"), (FORMATS / "policy-v1-shared.npz").read_bytes()),
        (stored_kind("glb-gym checkpoint"), (FORMATS / "checkpoint-v1.npz").read_bytes()),
    ]
    own += [(outputs.FIGURE, figure(f, Title=outputs.FIGURE_TITLE)) for f in ("png", "pdf", "svg")]
    foreign = [b"time,price\n0,1\n", b'{"runs": []}', b"# Notes\n", figure("png")]
    foreign += [b"<!doctype html><title>Notes on glb-gym</title>"]
    foreign += [(FORMATS / "controller-v1.state").read_bytes()]
    path = tmp_path / "file"
    for owner, content in own + [(None, content) for content in foreign]:
        path.write_bytes(content)
        for kind in {outputs.REPORT, *(kind for kind, _ in own)}:
            if kind == owner:
                check_outputs([Output("-o", path, kind)])
            else:
                with pytest.raises(InputError, match="exists and is not"):
                    check_outputs([Output("-o", path, kind)])


@pytest.mark.parametrize(
    ("format", "ours", "dpi"),
    [
        ("png", (6.4, 3.8), 120),
        ("png", (11, 10.1), 110),
        *(("png", (2.5 + 2.4 * panels, 5), 150) for panels in (1.6, 2, 3, 4)),
        ("png", (7.2, 3), 200),
        ("pdf", (7.2, 3), 72),
    ],
)
def test_an_untitled_figure_is_ours_only_at_a_size_that_we_drew(tmp_path, format, ours, dpi):
    output = [Output("-o", tmp_path / f"figure.{format}", outputs.UNTITLED_FIGURE)]
    Figure(ours).savefig(output[0].path, dpi=dpi)
    check_outputs(output)
    Figure().savefig(output[0].path, dpi=dpi)
    with pytest.raises(InputError, match="is not a figure from glb-gym"):
        check_outputs(output)


def test_a_new_or_empty_file_may_be_written(tmp_path):
    (tmp_path / "empty").touch()
    paths = [None, tmp_path / "empty", tmp_path / "new" / "file"]
    check_outputs([Output("-o", path, outputs.PLAN) for path in paths])
    assert [path.name for path in tmp_path.iterdir()] == ["empty"]


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_kept_under_any_name_even_if_it_is_our_own(tmp_path, link):
    trace, alias = tmp_path / "plan.csv", tmp_path / "alias.csv"
    trace.write_text("run,agent,scenario,time_utc,hour,load_mw_a\n")
    link(alias, trace)
    plan = [Output("--plan", alias, outputs.PLAN)]
    check_outputs(plan)
    with pytest.raises(InputError, match="also an input"):
        check_outputs(plan, [trace])
    note_input(trace)
    with pytest.raises(InputError, match="also an input"):
        check_outputs(plan)


def test_two_outputs_cannot_share_a_file(tmp_path):
    first = Output("--csv", tmp_path / "a.csv", outputs.METRICS)
    with pytest.raises(InputError, match="also given to --csv"):
        check_outputs([first, Output("--plan", tmp_path / "b" / ".." / "a.csv", outputs.PLAN)])
