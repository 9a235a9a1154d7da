import numpy as np
from results import made, series

from glb_gym.evaluation.comparisons import weight_sweeps
from glb_gym.evaluation.report import answers
from glb_gym.evaluation.statistics import standings


def ranked(runs):
    (sweep,) = weight_sweeps(runs)
    return sweep.main, standings(sweep.main)


def test_an_oracle_does_not_win_and_a_tie_is_called_one():
    _, rows = ranked([made("seer", 0, oracle=True), made("b", 0.2), made("a", 0.05)])
    assert answers.ranking(rows) == (
        "“a” is the best online agent, 5.00% above the offline optimum. Next is “b”, at 20.00%."
    )
    assert "share the lead" in answers.ranking(ranked([made("a"), made("b")])[1])


def test_a_lead_is_called_clear_only_if_its_interval_excludes_zero():
    first = series("a", [0.1] * 10)
    assert "excludes zero" in answers.certainty(*ranked(first + series("b", [0.11, 0.12] * 5)))[0]
    assert "cannot tell" in answers.certainty(*ranked(first + series("b", [0.01, 0.2] * 5)))[0]
    assert not answers.certainty(*ranked([made("a"), made("b", 0.9)]))


def test_the_worst_sites_are_named():
    matched, _ = ranked([made("fair", carbon=np.array([3.0, 0, 3]))])
    assert answers.burden(matched, "fair") == (
        "Under “fair”, carbon peaks at 3.000 t (A and C), 1.50 times the mean site's; water peaks "
        "at 30.00 m³ (A), 1.50 times the mean site's."
    )


def test_the_worst_of_several_windows_is_the_mean_of_each_ones_worst():
    carbons = [[9.0, 0, 0], [0, 6.0, 0], [0, 3.0, 0]]
    matched, _ = ranked([made(window=k, carbon=np.array(one)) for k, one in enumerate(carbons)])
    assert "peaks at 6.000 t (B in 67% of the runs), 3.00 times" in answers.burden(matched, "a")


def test_load_and_prices_are_told_by_site():
    assert answers.traffic(made()).endswith("between 16.7% of the load (A) and 50.0% (C).")
    assert answers.duals(made(mu=(1500.0, 0.0))) == (
        "The optimum prices carbon at 1 site, most at C (1,500 $/t), and water at no site."
    )
