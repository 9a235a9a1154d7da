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
    assert "excludes zero" in answers.certainty(*ranked(first + series("b", [0.11, 0.12] * 5)))
    assert "cannot tell" in answers.certainty(*ranked(first + series("b", [0.01, 0.2] * 5)))
    assert "no interval" in answers.certainty(*ranked([made("a"), made("b", 0.9)]))


def test_the_worst_sites_are_named():
    runs = [made("fair", carbon=np.array([3.0, 0, 3])), made("harsh", 1, carbon=np.eye(3)[1] * 9)]
    carbon, water = answers.burden(*ranked(runs))
    assert carbon == (
        "Under “fair”, A and C each bear the most carbon, 3.000 t, or 1.50 times the mean site. "
        "The peak is highest under “harsh”: B bears the most carbon, 9.000 t, or 3.00 times the "
        "mean site."
    )
    assert water == "Under “fair”, A bears the most water, 30.00 m³, or 1.50 times the mean site."


def test_the_price_of_equity_is_worked_out_against_the_cheapest():
    cheap = {"energy_cost": 500.0, "carbon": np.array([0, 0, 4.0]), "water": np.full(3, 20.0)}
    (sweep,) = weight_sweeps(
        [made("fair"), made("cheap", 1, **cheap), made("fair", mu=(0, 0), **cheap)]
    )
    against, across = answers.price_of_equity(sweep.tradeoff(), sweep.main, standings(sweep.main))
    change = (
        "“fair” costs $100.0 (20.0%) more to run; the worst site's carbon falls by 25.0%, and the "
        "worst site's water rises by 50.0%."
    )
    assert against == f"Against “cheap”, the cheapest agent to run, {change}"
    assert across == f"Going from no weight on equity to μ = 1,500 $/t and 60 $/m³, {change}"


def test_load_and_prices_are_told_by_site():
    assert answers.traffic(made()).endswith("most load to C (50.0%), and the least to A (16.7%).")
    assert answers.duals(made(mu=(1500.0, 0.0))) == (
        "The optimum prices carbon at 1 of 3 sites, highest at C: 1,500 $/t. "
        "The optimum puts no price on water."
    )
