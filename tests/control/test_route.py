"""`glb-gym route` on a fleet file, with each fault as an operator would meet it."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from operating import at, unguarded, warnings_of

from glb_gym import evaluate, load_scenario
from glb_gym.control import read_result
from glb_gym.control.state import load_state


def test_the_answer_has_the_promised_keys(operator):
    answer = operator.route(0)
    assert answer["time"] == "2024-03-01T00:00:00Z"
    assert answer["sites"] == pytest.approx({"A": 1, "B": 0.5})
    assert answer["gateways"]["web"] == pytest.approx({"A": 0.8, "B": 0.2})
    assert answer["period"] == {"start": answer["time"], "hours": 720}
    assert operator.call(1)[2] == ""


def test_the_example_fleet_routes_as_it_evaluates_with_earlier_rows_as_history(cli, tmp_path):
    fleet = tmp_path / "fleet.toml"
    assert cli("data", "init", fleet)[0] == 0
    fleet.write_text(
        "headroom = 0\nmax_shift = 1\nmin_share = 0\n" + fleet.read_text("utf-8"), "utf-8"
    )
    window = load_scenario(fleet).window(117, 6, history=117)  # An outage begins at hour 120.
    for hour, expected in enumerate(evaluate("eglb-plus", window).load):
        options = "--state", tmp_path / "s", "--period-hours", 6, "--at", window.time(hour)
        status, out, err = cli("route", fleet, *options)
        assert (status, err) == (0, "")
        assert list(json.loads(out)["sites"].values()) == expected.tolist()


def test_a_version_1_fleet_file_routes_as_it_is(root):
    fleet = root / "tests" / "formats" / "fleet-v1.toml"
    scenario = load_scenario(fleet, step_minutes=60)
    controller = unguarded(fleet, period_hours=scenario.steps)
    served = [controller.decide(scenario.time(hour)).served for hour in range(scenario.steps)]
    assert np.array_equal(served, evaluate("eglb-plus", scenario).served)


@pytest.mark.parametrize("rule", ["", 'long_gaps = "previous-day"'])
def test_gaps_and_aligned_files_are_read_as_evaluate_reads_them(operator, rule):
    prices = [(7 * hour) % 130 for hour in range(48)]
    prices[27:29] = "", ""
    operator.write("price", "price (USD/MWh)", prices)
    rows = [f"2023-03-{3 + h // 24:02}T{h % 24:02}:00Z,{0.3 + h / 60}" for h in range(60)]
    (operator.folder / "old.csv").write_text("\n".join(["time,demand (MW)", *rows]))
    operator.describe(top=rule, web={"demand": '{ file = "old.csv", align = "weekday" }'})
    expected = evaluate("eglb-plus", load_scenario(operator.fleet).window(26, 4, history=26))
    for hour in range(26, 30):
        operator.route(hour, "--agent", "eglb-plus", "--period-hours", 4)
    result = read_result(operator.state)
    assert np.array_equal(result.served, expected.served)
    assert result.energy_cost == expected.energy_cost


@pytest.mark.parametrize(
    "later",
    [[5, 900, 7], ["", "", 3.5], ['"1,250"', '"2,5"'], ["12 kW", "13 kW"], ["oops", -4, 1e30]],
    ids=["values", "gap", "decimal mark", "unit", "faults"],
)
def test_later_rows_change_nothing(operator, later):
    answers = []
    for future in [], later:
        operator.state.unlink(missing_ok=True)
        operator.write("demand", "demand (MW)", [0.5, 1.125, "", *future])
        operator.write("price", "price (USD/MWh)", [10, 200, 80, *future])
        answers.append([operator.route(hour, "--agent", "eglb-plus") for hour in (0, 1, 2)])
    assert answers[0] == answers[1]
    assert sum(answers[1][2]["sites"].values()) == pytest.approx(1.125 + 0.25)


def test_a_file_of_later_rows_beside_the_present_one_is_passed_over(operator):
    operator.write("demand", "demand (MW)", [0.5, 0.5])
    operator.write("demand-later", "demand (MW)", [1.5, 1.5], first=2)
    operator.describe(web={"demand": '"demand*.csv"'})
    assert operator.route(1)["sites"]["A"] == 0.5
    assert operator.route(2)["sites"]["B"] == 0.75


def test_a_few_minutes_of_a_log_do_not_pass_for_the_hour(operator):
    def log(minutes):
        times = (at(minute / 60 + minute % 7 / 3600) for minute in range(minutes))
        lines = ["time", *(f"{time:%Y-%m-%dT%H:%M:%SZ}" for time in times)]
        (operator.folder / "log.csv").write_text("\n".join(lines))

    operator.describe(web={"demand": '{ file = "log.csv", per_request = true, wh_each = 1e4 }'})
    log(65)
    assert operator.route(1)["sites"]["A"] == pytest.approx(0.6)


def test_the_same_hour_gives_the_same_answer_and_counts_once(operator):
    operator.route(0)
    first, stored = operator.call(1), operator.state.read_bytes()
    operator.write("price", "price (USD/MWh)", [500] * 48)
    assert operator.call(1.9) == first
    assert operator.state.read_bytes() == stored
    assert operator.carbon() == pytest.approx([1.0, 0.25])


def test_missed_hours_are_booked_at_the_weights_in_force(operator):
    operator.write("price", "price (USD/MWh)", [10, 500, 500, 500])
    operator.write("demand", "demand (MW)", [1.25, 0.5, 1.0, 0.5])
    operator.route(0)
    assert "Missed 2 hours from 2024-03-01 01:00 UTC" in operator.route(3)["notes"][0]
    loads = np.array([[1, 0.5], [0.4, 0.35], [0.8, 0.45], [0, 0.75]])
    assert operator.carbon() == pytest.approx(loads.sum(axis=0) * [0.5, 0.25])
    assert operator.books()[0]["missed_hours"] == 2


def test_measured_loads_and_revised_files_correct_the_books(operator):
    operator.describe(a={"load": '"load.csv"'})
    operator.route(0)  # Nothing has been measured yet.
    operator.write("load", "load (kW)", [600, 111])  # The present hour's row is not final.
    operator.route(1)
    assert operator.carbon() == pytest.approx([0.5 * 1.6, 0.25])
    operator.write("load", "load (kW)", [700], first=1)  # The file has been rotated.
    operator.write("carbon", "carbon (t/MWh)", [0.1, 0.5, 0.5])
    operator.route(2)
    assert operator.carbon() == pytest.approx([0.1 * 0.6 + 0.5 * 1.7, 0.375])
    operator.write("carbon", "carbon (t/MWh)", [0.5] * 48)
    assert "The load of A: It is too old" in warnings_of(operator.route(12, status=3))


def test_the_books_and_the_report_show_the_state(operator):
    for hour in range(5):
        operator.route(hour, *["--period-hours", 2] * (hour == 0))
    assert [period["hours"] for period in operator.books()] == [2, 2, 1]
    status, out, _ = operator.cli("footprints", operator.state, "-o", operator.folder / "b.json")
    assert json.loads((operator.folder / "b.json").read_text())["periods"] == operator.books()
    lines = [line.split() for line in out.splitlines()]
    assert status == 0 and ["A", "1.00", "10.00", "0.50", "2.00"] in lines
    assert ["2024-03-01", "02:00,", "2", "h", "110.00", "1.25", "1.00", "6.00", "4.00"] in lines
    assert operator.cli("report", operator.state)[0] == 0
    assert "books from 2024-03-01 04:00" in (operator.folder / "books.html").read_text("utf-8")


def test_the_books_say_how_each_budget_stands(operator):
    def standings(period):
        uses = operator.books()[period]["budgets"]
        return {(s, k): (u["share"], u["status"]) for s in uses for k, u in uses[s].items()}

    budgets = {"a": {"carbon_budget": 0.4, "water_budget": 0}, "b": {"water_budget": 2}}
    operator.describe(**budgets)  # Each hour, A emits 0.5 t, and B takes 1 m³.
    for hour in 0, 9:
        answer = operator.route(hour, "--period-hours", 4, status=3)
    assert "The carbon budget of A is off course" in warnings_of(answer)
    assert standings(0) == {
        ("A", "carbon"): (pytest.approx(1.25), "missed"),
        ("A", "water"): (None, "missed"),
        ("B", "water"): (pytest.approx(0.5), "met"),
    }
    assert standings(-1)["A", "carbon"] == (pytest.approx(0.625), "off course")
    lines = [
        " ".join(line.split()) for line in operator.cli("footprints", operator.state)[1].split("\n")
    ]
    assert {"B, water 25.0% on course", "A, carbon 125.0% missed"} <= set(lines)
    operator.describe()
    assert "carbon_budget differs" in operator.refusal(10)
    operator.route(10, "--new-period")
    assert standings(-2)["B", "water"] == (pytest.approx(0.5), "met") and not standings(-1)


@pytest.mark.parametrize("agent", ["eglb", "eglb-plus"])
def test_a_fleet_with_budgets_routes_as_it_evaluates(operator, agent):
    top = "mu_carbon = 0\nmu_water = 0"
    operator.describe(top=top, a={"carbon_budget": 0.3})
    expected = evaluate(agent, load_scenario(operator.fleet).window(0, 8))
    for hour in range(8):
        operator.call(hour, "--agent", agent, "--period-hours", 8)
    result = read_result(operator.state)
    assert np.array_equal(result.served, expected.served) and result.load[:, 0].min() < 0.9
    assert result.objective == pytest.approx(expected.objective)


def test_a_late_signal_stands_in_until_it_is_too_old(operator):
    operator.write("demand", "demand (MW)", [1.25, 0.5])
    operator.describe(top="max_age = 2")
    assert operator.route(3)["sites"]["A"] == 0.5
    answer = operator.route(4, status=3)
    assert answer["sites"]["A"] == 0.5
    assert "The demand of web: It is too old: 3 hours, and max_age is 2" in warnings_of(answer)
    assert operator.route(4, status=3) == answer
    operator.describe(top="max_age = 2", web={"demand": '{ file = "demand.csv", max_age = 9 }'})
    operator.route(5)
    assert operator.books()[0]["estimated_hours"] == 3


@pytest.mark.parametrize(
    "content", [None, "", "time,price (USD/MWh)\n", "<html>502</html>", "\0\1"]
)
def test_a_file_that_goes_missing_leaves_its_last_value(operator, content):
    operator.write("price", "price (USD/MWh)", [10])
    expected, file = operator.route(0), operator.folder / "price.csv"
    file.unlink() if content is None else file.write_text(content)
    answer = operator.route(1, status=3)
    assert answer["gateways"] == expected["gateways"]
    assert "The price of A" in warnings_of(answer) and "up to 2024-03-01 00:00" in warnings_of(
        answer
    )


def test_signals_that_were_never_known_still_give_weights_and_are_booked_once_known(operator):
    (operator.folder / "carbon.csv").unlink()
    operator.write("price", "price (USD/MWh)", [10], first=9)
    answer = operator.route(0, status=3)
    assert "no file 'carbon.csv'" in warnings_of(answer) and "no row before" in warnings_of(answer)
    assert operator.carbon() == pytest.approx(0.25 * np.array([*answer["sites"].values()]))
    operator.write("carbon", "carbon (t/MWh)", [0.5] * 2)
    operator.write("price", "price (USD/MWh)", [10] * 2)
    operator.route(1)
    assert operator.carbon()[0] == pytest.approx(0.5 * (answer["sites"]["A"] + 1))


def test_an_impossible_value_is_not_used(operator):
    operator.describe(a={"pue": '"pue.csv"'})
    operator.write("pue", "pue", [1.5, 0.2])
    operator.route(0)
    assert "The pue of A: It cannot be 0.2" in warnings_of(operator.route(1, status=3))
    assert operator.carbon()[0] == pytest.approx(2 * 0.5 * 1.5)


def test_an_outage_moves_the_load_and_leaves_booked_hours_alone(operator):
    operator.write("demand", "demand (MW)", [0.5] * 9)
    operator.route(0)
    operator.describe(a={"capacity": 0})
    answer = operator.route(1, status=4)
    assert answer["gateways"]["web"] == {"A": 0, "B": 1}
    assert "no capacity at A" in warnings_of(answer) and "from 1 to 0" in answer["notes"][0]
    assert operator.carbon()[0] == 0.25
    operator.describe(a={"capacity": 0}, b={"capacity": 0})
    answer = operator.route(2, status=5)
    assert answer["gateways"]["web"] == {"A": 0.5, "B": 0.5}
    assert "No site is up for web, api" in warnings_of(answer)


def test_a_planned_outage_ends_even_if_its_file_is_late(operator):
    operator.write("capacity", "capacity (MW)", [1, 1])
    change = "{ start = 2024-03-01T01:00:00Z, end = 2024-03-01T02:00:00Z, value = 0 }"
    capacity = f'{{ file = "capacity.csv", changes = [{change}] }}'
    operator.describe(a={"capacity": capacity}, b={"capacity": 2})
    statuses = [0, 4, 0, 0]
    assert [operator.route(h, status=s)["sites"]["A"] for h, s in enumerate(statuses)] == [
        1,
        0,
        1,
        1,
    ]


@pytest.mark.parametrize("top", ["", "unserved_price = 5000"])
def test_demand_above_capacity_still_gives_weights(operator, top):
    operator.describe(top=top)
    operator.write("demand", "demand (MW)", [3.75])
    answer = operator.route(0, status=5)
    assert (answer["sites"], answer["unserved"]) == ({"A": 1, "B": 1}, pytest.approx(2))
    assert "4 MW at web, api, with room for 2 MW" in warnings_of(answer)


def test_headroom_is_kept_until_demand_needs_it(operator):
    operator.describe(top="headroom = 0.2")
    operator.write("demand", "demand (MW)", [1.25, 1.55])
    assert operator.route(0)["sites"] == pytest.approx({"A": 0.8, "B": 0.7})
    answer = operator.route(1, status=5)
    assert answer["sites"] == pytest.approx({"A": 0.9, "B": 0.9}) and answer["unserved"] == 0
    assert "headroom at A, B" in warnings_of(answer)


def test_a_gateway_with_no_demand_follows_the_spare_capacity(operator):
    operator.write("demand", "demand (MW)", [0])
    assert operator.route(0)["gateways"]["web"] == pytest.approx({"A": 4 / 7, "B": 3 / 7})


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"more": "[sites.C]\ncapacity=1\nprice=1\ncarbon=1\nwater=1"}, "site C is new"),
        ({"web": {"routes": '["A"]'}, "a": {"capacity": 2}}, "the routes differ"),
        ({"top": "mu_carbon = 10"}, "mu_carbon was 1500.0 and is 10.0"),
        ({"a": {"idle_power": '"10%"'}}, "idle_power differs"),
    ],
)
@pytest.mark.parametrize("hour", [1, 3])
def test_a_changed_fleet_is_named_and_can_begin_a_new_period(operator, change, named, hour):
    operator.route(0)
    operator.route(1)
    operator.describe(**change)
    error = operator.refusal(hour)
    assert "The fleet has changed" in error and named in error and "--new-period" in error
    assert named in operator.route(hour, "--new-period")["notes"][0]
    operator.route(hour + 1, "--new-period")  # With no change, the flag does nothing.
    assert [period["hours"] for period in operator.books()] == [hour, 2]
    assert operator.carbon(0) == pytest.approx([0.5 * hour, 0.125 * hour])


def test_another_period_length_is_named(operator):
    operator.route(0, "--period-hours", 24)
    assert "a period was 24 hours and is 48" in operator.refusal(1, "--period-hours", 48)


def test_names_for_the_proxy_and_a_moved_folder_are_no_change(operator, tmp_path_factory):
    operator.route(0)
    operator.describe(top='name = "other"\nheadroom = 0.01', a={"address": '"10.0.0.1:80"'})
    moved = shutil.copytree(operator.folder, tmp_path_factory.mktemp("new") / "home")
    operator.fleet, operator.state = moved / "fleet.toml", moved / "books.state"
    assert operator.route(1)["notes"] == []


def test_a_wrong_clock_is_named(operator):
    operator.route(5)
    assert "The clock has run backwards: it is 2024-03-01 04:00 UTC" in operator.refusal(4.99)
    assert "The clock has jumped" in operator.refusal(24 * 400)
    assert "Give a time such as" in operator.refusal(None, "--at", "noon")
    assert "7,320 hours after the last call" in operator.refusal(7325)
    tomorrow = (datetime.now(UTC) + timedelta(days=1)).isoformat()
    operator.route(6)
    assert "are not booked" in operator.route(7326, "--new-period", status=3)["notes"][0]
    assert [period["hours"] for period in operator.books()] == [2, 1]
    operator.state.unlink()
    assert "is still to come" in operator.refusal(None, "--at", tomorrow)


def test_a_first_call_with_a_mistyped_date_invents_no_hours(operator):
    operator.describe(a={"price": 10, "carbon": 0.5}, web={"demand": 0.5})
    operator.route(None, "--at", (datetime.now(UTC) - timedelta(days=305)).isoformat())
    operator.route(None)
    assert [period["hours"] for period in operator.books()] == [1, 1]


def test_an_agent_that_exits_is_an_error(operator):
    (operator.folder / "quit.py").write_text(
        "class Quit:\n def act(self, step):\n  raise SystemExit"
    )
    assert "called sys.exit" in operator.refusal(0, "--agent", f"{operator.folder}/quit.py:Quit")


@pytest.mark.parametrize(
    "upstream",
    ["upstream web { server a; }", "upstream web {\n    server 10.0.0.1:80 weight=5;\n}\n"],
)
def test_no_output_replaces_a_file_that_is_not_its_own_kind(operator, upstream):
    operator.describe(a={"address": '"127.0.0.1:1"'}, b={"address": '"127.0.0.1:2"'})
    operator.route(0)
    by_hand = operator.folder / "web.conf"
    by_hand.write_text(upstream, newline="")
    files = {
        p: p.read_bytes()
        for p in (by_hand, operator.fleet, operator.state, operator.folder / "price.csv")
    }
    assert "left as it is" in operator.refusal(1, "--format", "nginx", "-o", operator.folder)
    for path in files:
        assert "--metrics" in operator.refusal(1, "--metrics", path)
        assert operator.cli("footprints", operator.state, "-o", path)[0] == 1
    assert {path: path.read_bytes() for path in files} == files
    for format in ["json", "nginx", "haproxy", "envoy"] * 2:
        operator.route(1, "--format", format, "-o", operator.folder / "out")
        assert operator.cli("footprints", operator.state, "-o", operator.folder / "b.json")[0] == 0


def test_mistakes_in_the_fleet_file_or_the_flags_leave_no_state(operator):
    assert "Unknown format 'apache'" in operator.refusal(0, "--format", "apache")
    assert "offline is an oracle" in operator.refusal(0, "--agent", "offline")
    assert "--output" in operator.refusal(0, "--output", operator.fleet)
    for change, message in [
        ({"top": "headroom = 20"}, "headroom: Give a number less than 1"),
        ({"a": {"capacity": -1}}, "sites.A.capacity: It is -1"),
        ({"a": {"load": 0.5}}, "not a constant"),
        ({"b": {"price": '{ value = 5, currency = "EUR" }'}}, "Add a [rates] table"),
        ({"a": {"price": '{ query = "up", unit = "MW" }'}}, "Only a demand or a load"),
        ({"web": {"demand": '{ query = "up", unit = "MW" }'}}, "A query needs a server"),
        ({"web": {"demand": '{ query = "up" }'}}, "Give the query's unit"),
    ]:
        operator.describe(**change)
        assert message in operator.refusal(0)
    operator.describe()
    operator.state = operator.fleet
    assert "is also an input" in operator.refusal(0)


def test_what_an_agent_prints_stays_out_of_the_weights(operator):
    code = "class Loud:\n def act(self, step):\n  print('hi')\n  return [[1, 0], [1, 1]]"
    (operator.folder / "loud.py").write_text(code)
    assert operator.route(0, "--agent", f"{operator.folder / 'loud.py'}:Loud")["agent"] == "Loud"


def test_a_file_with_the_controllers_keys_can_be_evaluated_or_says_why_not(operator):
    plain = load_scenario(operator.fleet)
    site = {"address": '"a:1"', "server": '"a"', "cluster": '"a"', "load": '"none.csv"'}
    server = '[prometheus]\nurl = "http://127.0.0.1:9"'
    keys = {"top": "headroom = 0.5\nmax_age = 1", "a": site, "more": server}
    operator.describe(**keys, web={"backend": '"w"'})
    assert load_scenario(operator.fleet) == plain
    assert operator.cli("data", "check", operator.fleet)[0] == 0
    operator.describe(**keys, web={"demand": '{ query = "up", unit = "MW" }'})
    for command in (["data", "check"], ["evaluate", "--scenario"]):
        status, _, err = operator.cli(*command, operator.fleet)
        assert status == 1 and "gateways.web.demand: It is a Prometheus query" in err


def test_a_drained_site_keeps_its_weight_per_mw_and_stops_no_period(operator):
    operator.describe(a={"capacity": 3})
    operator.route(0, "--period-hours", 2)
    operator.describe(a={"capacity": 0}, b={"capacity": 2})
    for hour, expected in (1, [2 / 3, 2]), (2, [2.5 / 3, 2.5 / 2]):
        assert operator.route(hour, status=4)["sites"]["A"] == 0
        assert load_state(operator.state).layout.water_impact.weight == pytest.approx(expected)
