"""Small synthetic files in publishers' layouts, each of which was once read wrongly or not at all.

`cases/CASES.tsv` gives each call and its right value at one hour, model-labelled from the
publisher's conventions. More cases are read in place, from beside the publishers' sample files.
"""

import csv
import json
import re
from pathlib import Path

import pytest
from trace_files import warnings_of

from glb_gym.data.traces import TraceWarning, load_trace, read_trace
from glb_gym.errors import TraceError

FOLDER = Path(__file__).with_name("cases")
SHARED = Path(__file__).parents[4] / "shared"
CAUSES = {
    "a4": "'ProductionLt100MW' is not a known fuel",
    "a5": "'column 3' is not a known fuel",
    "b2": "no column is named as life-cycle",
    "c6": "hourly series is mixed with a finer one",
    "e1": "line 3: the row has 6 cells",
    "e3": "line 3: the row has 4 cells",
    "e4": "'comment' stands above numbers",
    "f3_grafana_counter_double_restart.csv": "may be a running total. Set cumulative",
    "f5_mix_shares.csv": "'Renewable_percentage' is not a known fuel. In the setting fuels",
    "h1": "the rows are daily",
    "k5": "set per_request to true",
    "k6": "'metric.instance' has 2 series",
    "k9": "hours run across the columns, but no column gives the date",
}
# Settings that a message may offer with no more knowledge of the file than the reader has.
OFFERS = {
    "duplicates": ["first", "last", "mean"],
    "stamp": ["beginning", "ending"],
    **{name: [True] for name in ("per_request", "hold", "padded", "plain")},
}


def cases_in(folder):
    index = folder / "CASES.tsv"
    lines = index.read_text("utf-8").splitlines() if index.exists() else []
    return [case | {"folder": folder} for case in csv.DictReader(lines, delimiter="\t")]


def call_of(case):
    select = json.loads(case["select"]) if case["select"].startswith("[") else case["select"]
    arguments = case["folder"] / case["file"], case["kind"], select or None
    return arguments, json.loads(case["settings"])


def right_value(case):
    return pytest.approx(float(case["value"]), abs=float(case["within"]))


CASES = cases_in(FOLDER) + cases_in(SHARED / "cases") + cases_in(SHARED / "faults")


def test_the_shared_cases_are_there(require):
    require(cases_in(SHARED / "cases"), "the reader's cases are not in ../shared/cases")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_case_is_read_right_or_refused_for_its_cause(case):
    arguments, settings = call_of(case)
    if cause := CAUSES.get(case["file"]) or CAUSES.get(case["file"].split("_")[0]):
        assert case["value"] == "refuse" or case["may_refuse"]
        with pytest.raises(TraceError, match=cause):
            load_trace(*arguments, **settings)
    elif case["value"] == "refuse":
        with pytest.warns(TraceWarning, match="wild value"):
            read_trace(*arguments, **settings)
    else:
        assert load_trace(*arguments, **settings).values[case["hour"]] == right_value(case)


@pytest.mark.parametrize(
    "case", [case for case in CASES if case["value"] != "refuse"], ids=lambda case: case["file"]
)
def test_each_setting_that_is_offered_leads_to_the_right_value_or_a_refusal(case):
    """Start with no setting. Take the case's own where it is asked for, or else every offer."""
    arguments, known = call_of(case)
    waiting = [{}]
    for settings in waiting:
        try:
            trace = load_trace(*arguments, **settings)
        except TraceError as error:
            said = str(error).replace(str(arguments[0]), "")
        else:
            said = " ".join(warnings_of(trace))
            if settings and not (set(known) - set(settings)) & set(re.findall(r"\w+", said)):
                assert trace.values[case["hour"]] == right_value(case), settings
        for name in set(re.findall(r"\w+", said)) - set(settings):
            choices = [known[name]] if name in known else OFFERS.get(name, [])
            waiting += [settings | {name: choice} for choice in choices]


def test_a_specific_humidity_is_not_taken_for_a_relative_one(write):
    path = write(["time,Temperature (°C),q (g/kg)", "2024-07-03T00:00Z,28,16"])
    with pytest.raises(TraceError, match="not a relative humidity"):
        load_trace(path, "wet_bulb", roles={"q (g/kg)": "humidity"})
