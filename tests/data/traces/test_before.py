"""The setting `before` gives the earlier hours exactly as the whole file has them."""

from datetime import datetime

import pandas as pd
import pytest
from publisher_files import LAYOUTS
from trace_files import HOUR, utc

from glb_gym.data.traces import load_trace
from glb_gym.errors import TraceError


def assert_cuts_agree(path, kind, select, settings, cuts):
    whole = load_trace(path, kind, select, **settings).values
    for hours in cuts:
        before = whole.index[0].to_pydatetime() + hours * HOUR
        cut = load_trace(path, kind, select, before=before, **settings).values
        expected = whole[whole.index < before].dropna()
        pd.testing.assert_series_equal(cut.dropna(), expected, obj=f"{path.name}, {hours} hours")


@pytest.mark.parametrize(("name", "minutes"), [(name, LAYOUTS[name].steps[-1]) for name in LAYOUTS])
def test_every_layout_can_be_cut_even_as_the_clocks_go_back(write, name, minutes):
    layout = LAYOUTS[name]
    day = "11-02" if layout.zone.startswith("America") else "10-26"
    start = pd.Timestamp(f"2024-{day}", tz=layout.zone).tz_convert("UTC")
    path = write(layout.text(f"{start:%Y-%m-%dT%H:%M}", 48, minutes))
    assert_cuts_agree(path, layout.kind, layout.select, layout.settings, (1, 26, 27))


def test_so_can_the_publishers_own_files(shared_data):
    kinds = {"fuelmix": "carbon", "weather": "water", "carbon": "carbon", "price": "price"}
    selects = {"smard": "DE-LU", "ercot": "HB_NORTH", "caiso": "NP15SLAK_5_N001"}
    for path in sorted((shared_data / "exports").glob("*/*")):
        if path.parent.name in kinds:
            select = next((each for name, each in selects.items() if name in path.name), None)
            assert_cuts_agree(path, kinds[path.parent.name], select, {}, (1, 7))


def test_a_running_total_keeps_the_sample_that_ends_the_last_hour():
    times = pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC")
    settings = {"unit": "kWh", "cumulative": True, "before": utc("2024-01-01T02:00")}
    trace = load_trace(pd.Series([0, 100, 300, 900], times), "demand", **settings)
    assert trace.values.tolist() == pytest.approx([0.1, 0.2])


def test_the_time_needs_a_zone():
    with pytest.raises(TraceError, match="a time with a zone"):
        load_trace("any.csv", "price", before=datetime(2024, 1, 1))


@pytest.mark.parametrize(
    ("last", "expected"),
    [("8", []), ("", []), ("8\n", [8]), ("89.6", [89.6]), ("1234567", [1234567])],
)
def test_a_half_written_last_number_is_left_out_of_a_live_file(write, last, expected):
    cells = ["90.125", "91.250", "92.375", last]
    rows = [f"2024-01-01T0{hour}:00Z,{cell}" for hour, cell in enumerate(cells)]
    path = write("\n".join(["time,EUR/MWh", *rows]))
    trace = load_trace(path, "price", before=utc("2024-01-01T04:00"))
    assert trace.values.tolist() == [90.125, 91.25, 92.375, *expected]
    assert any("line 5 is half-written" in note for note in trace.warnings) == (not expected)
