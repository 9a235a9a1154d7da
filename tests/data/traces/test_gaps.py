from math import nan

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trace_files import assert_hours, utc

from glb_gym.data.traces import GAP_RULES, Gap, fill_gaps
from glb_gym.errors import TraceError


def hourly(values):
    return pd.Series(
        values, pd.date_range("2024-01-15", periods=len(values), freq="h", tz="UTC"), float
    )


def test_short_gaps_hold_the_past_and_are_reported():
    filled, gaps = fill_gaps(hourly([1, nan, nan, 4, nan]))
    assert_hours(filled, "2024-01-15", [1, 1, 1, 4, 4])
    assert gaps == (Gap(utc("2024-01-15T01:00"), 2), Gap(utc("2024-01-15T04:00"), 1))


def test_a_long_gap_names_the_file_the_span_and_the_setting():
    series = hourly([1, *[nan] * 7, 9])
    with pytest.raises(
        TraceError, match=r"a\.csv.*7 hours from 2024-01-15 01:00.*07:00.*long_gaps="
    ):
        fill_gaps(series, "a.csv")
    assert fill_gaps(series, max_gap=7)[0].tolist() == [1] * 8 + [9]


def test_the_previous_day_repeats_until_values_return():
    day = list(range(24))
    filled, _ = fill_gaps(hourly([*day, *[nan] * 48, 99]), long_gaps="previous-day")
    assert filled.tolist() == [*day * 3, 99]


def test_a_period_is_filled_from_before_its_start_and_ignores_other_gaps():
    series = hourly([1, *[nan] * 9, 2, nan, nan, 3, *[nan] * 9, 4])
    filled, gaps = fill_gaps(series, start="2024-01-15T12:00", end="2024-01-15T14:00")
    assert_hours(filled, "2024-01-15T12:00", [2, 3])
    assert gaps == (Gap(utc("2024-01-15T12:00"), 1),)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "no past"),
        ({"start": "2025-01-01", "end": "2025-02-01"}, "do not overlap"),
        ({"start": "2024-01-15T01:00", "end": "9024-01-01"}, "Set end earlier"),
        ({"start": "2024-01-15T01:30"}, "whole UTC hours"),
        ({"long_gaps": "interpolate"}, "previous-day"),
    ],
)
def test_what_cannot_be_filled_is_refused(settings, cause):
    with pytest.raises(TraceError, match=cause):
        fill_gaps(hourly([nan, 1, 2]), **settings)


@given(st.integers(0, 2**32), st.integers(1, 399), st.sampled_from(list(GAP_RULES)))
def test_no_rule_looks_ahead(seed, now, rule):
    random = np.random.default_rng(seed)
    one, other = np.where(random.random((2, 40)).repeat(10, 1) < 0.5, nan, random.random((2, 400)))
    one[0] = 1
    other[:now] = one[:now]
    filled, refilled = (fill_gaps(hourly(each), long_gaps=rule)[0] for each in (one, other))
    assert filled.notna().all()
    assert filled.iloc[:now].equals(refilled.iloc[:now])
