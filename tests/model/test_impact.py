import numpy as np
import pytest
from fleets import two_sites

from glb_gym import Impact, evaluate
from glb_gym.errors import ScenarioError


# Under `nearest`, North uses 1.15 m³ an hour and South 1.55.
@pytest.mark.parametrize(
    ("impact", "worst"),
    [
        (Impact(), 1.55),
        (Impact(weight=[2, 1]), 2.3),
        (Impact(weight=0), 0),
        (Impact(exponent=2), 2.4025),
        (Impact(weight=[2, 1], exponent=[3, 1]), 3.04175),
        (Impact(breakpoints=[1, 1.5], slopes=[1, 2, 10]), 2.5),
        (Impact(breakpoints=[2], slopes=[0, 1]), 0),
        (Impact(breakpoints=[[1], [2]], slopes=[1, 11]), 2.65),
        (Impact.through([(1, 1), (1.5, 2), (2, 7)]), 2.5),
        (Impact.through([(0, 0), (1, 3)], weight=2), 9.3),
    ],
)
def test_the_worst_impact_of_a_worked_example(impact, worst):
    result = evaluate("nearest", two_sites(mu_carbon=0, water_impact=impact))
    assert result.objective - result.energy_cost == pytest.approx(2 * 10 * worst)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"exponent": 0.5}, "not convex and increasing"),
        ({"exponent": [1, -2]}, "not convex and increasing"),
        ({"breakpoints": [1], "slopes": [2, 1]}, "not convex and increasing"),
        ({"breakpoints": [1], "slopes": [-1, 1]}, "not convex and increasing"),
        ({"breakpoints": [1], "slopes": [0, 0]}, "not convex and increasing"),
        ({"breakpoints": [1], "slopes": [[1, 2], [2, 1]]}, "not convex and increasing"),
        ({"weight": -1}, "at least 0"),
        ({"weight": np.nan}, "finite"),
        ({"breakpoints": [2, 1], "slopes": [1, 2, 3]}, "rising order"),
        ({"breakpoints": [1, 2], "slopes": [1, 2]}, "one more than breakpoints"),
        ({"slopes": 2}, "list of slopes"),
        ({"breakpoints": [1], "slopes": [1, 2], "exponent": 2}, "not both"),
    ],
)
def test_a_bad_curve_is_refused(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        Impact(**arguments)


@pytest.mark.parametrize(
    "points", [[(1, 2), (2, 3)], [(1, 1), (1, 2)], [(0, 1), (1, 2)], [(0, 0)], [1, 2], []]
)
def test_points_that_make_no_convex_curve_from_the_origin_are_refused(points):
    with pytest.raises(ScenarioError, match="impact"):
        Impact.through(points)


def test_points_on_a_straight_line_pass_despite_rounding():
    line = Impact.through([(0.1 * k, 0.3 * k) for k in range(1, 9)])
    assert line.slopes == pytest.approx([3] * 8)
