"""Small synthetic files in publishers' layouts, each of which was once read wrongly or not at all.

`cases/CASES.tsv` gives each call and its right value at one hour, model-labelled from the
publisher's conventions.
"""

import csv
import json
from pathlib import Path

import pytest

from glb_gym.data.traces import TraceWarning, load_trace, read_trace
from glb_gym.errors import TraceError

FOLDER = Path(__file__).with_name("cases")
CASES = list(csv.DictReader((FOLDER / "CASES.tsv").read_text("utf-8").splitlines(), delimiter="\t"))
CAUSES = {
    "a4": "'ProductionLt100MW' is not a known fuel",
    "a5": "'column 3' is not a known fuel",
    "b2": "no column is named as life-cycle",
    "c6": "hourly series is mixed with a finer one",
    "e1": "line 3: the row has 6 cells",
    "e3": "line 3: the row has 4 cells",
    "e4": "'comment' stands above numbers",
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_case_is_read_right_or_refused_for_its_cause(case):
    select = json.loads(case["select"]) if case["select"].startswith("[") else case["select"]
    arguments = FOLDER / case["file"], case["kind"], select or None
    settings, number = json.loads(case["settings"]), case["file"].split("_")[0]
    if number in CAUSES:
        assert case["value"] == "refuse" or case["may_refuse"]
        with pytest.raises(TraceError, match=CAUSES[number]):
            load_trace(*arguments, **settings)
    elif case["value"] == "refuse":
        with pytest.warns(TraceWarning, match="wild value"):
            read_trace(*arguments, **settings)
    else:
        value = load_trace(*arguments, **settings).values[case["hour"]]
        assert value == pytest.approx(float(case["value"]), abs=float(case["within"]))
