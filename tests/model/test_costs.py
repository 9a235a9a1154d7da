"""Each cost term's two statements agree with each other, and with the paper's equations."""

import equations
import numpy as np
import pytest
from fleets import limited_fleet, random_fleet

from glb_gym import evaluate
from glb_gym.model.costs import TERMS
from glb_gym.model.impact import impacts
from glb_gym.model.objective import tally
from glb_gym.model.parameters import server_power
from glb_gym.model.terminal import worst_site


@pytest.mark.parametrize("seed", range(30))
def test_the_simulator_charges_each_term_as_its_rates_say(seed):
    scenario = limited_fleet(seed)
    parameters, signals = scenario.fleet.parameters, scenario.signals
    served = evaluate("random", scenario).served
    unserved = scenario.demand.sum(axis=1) - served.sum(axis=(1, 2))
    charged = tally(parameters, signals.table, served, unserved).costs
    power = server_power(parameters, signals.capacity, served)
    judged = equations.add_up(scenario, served)
    for cost, (name, term) in zip(charged, TERMS.items(), strict=True):
        rates = term(parameters)
        hourly = (rates.of_energy(signals) * power).sum() + (rates.served * served).sum()
        hourly += rates.unserved * unserved.sum() if rates.unserved < np.inf else 0
        allowance = 1e-3 * equations.allowance(scenario, cost)
        rises = np.diff(served.sum(axis=2), axis=0).clip(0)
        switching = (rises * rates.rise).sum() if np.size(rates.rise) else 0
        assert cost == pytest.approx(hourly * scenario.step_hours + switching, abs=allowance), name
        assert cost == pytest.approx(getattr(judged, name), abs=allowance), name


@pytest.mark.parametrize("seed", range(30))
def test_the_cuts_touch_each_impact_from_below(seed):
    scenario = random_fleet(seed, mu_carbon=1, mu_water=1)
    parameters, rng = scenario.fleet.parameters, np.random.default_rng(seed)
    size = equations.megawatts(scenario)
    here, elsewhere = rng.uniform(0.01, 3, (2, 2, len(scenario.sites))) * size
    cuts = worst_site.charges(parameters, here).cuts
    cuts += worst_site.broken_cuts(parameters, here, np.full(2, -1.0))
    for kind, site in np.ndindex(here.shape):
        own = [cut for cut in cuts if (cut.kind, cut.site) == (kind, site)]
        at_here, at_elsewhere = (
            max(cut.slope * x[kind, site] + cut.intercept for cut in own) for x in (here, elsewhere)
        )
        impact = equations.impacts(scenario)[kind]
        assert at_here == pytest.approx(equations.harm(impact, site, here[kind, site]))
        assert at_here == pytest.approx(impacts(parameters.curves, here)[kind, site])
        assert at_elsewhere <= equations.harm(impact, site, elsewhere[kind, site]) + 1e-9 * size
