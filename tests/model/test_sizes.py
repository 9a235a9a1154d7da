import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym import Model, evaluate, llama2
from glb_gym.agents import AGENTS
from glb_gym.errors import ScenarioError


def test_llama2_follows_the_published_figures():
    models = llama2(penalty_weight=689)
    assert [model.quality for model in models] == [45.3, 54.8, 68.9]
    assert [model.energy * 29131 for model in models] == pytest.approx([2084, 3728, 29131])
    assert [model.resource for model in models] == [model.energy for model in models]
    assert [model.penalty for model in models] == pytest.approx([236, 141, 0])


@pytest.mark.parametrize(
    "arguments",
    [{"energy": -1}, {"resource": 0}, {"penalty": np.nan}, {"quality": "good"}, {"name": ""}],
)
def test_a_bad_figure_is_named(arguments):
    with pytest.raises(ScenarioError, match=next(iter(arguments))):
        Model(**arguments)


@pytest.mark.parametrize("name", AGENTS)
def test_one_model_with_unit_figures_gives_exactly_the_plain_result(name):
    for seed in range(3):
        plain = random_fleet(seed, models=None)
        unit = plain.replace(models=[Model(name="only", energy=1, resource=1, penalty=0)])
        first, second = evaluate(name, plain), evaluate(name, unit)
        assert first.objective == second.objective
        np.testing.assert_array_equal(first.load, second.load)


def test_a_site_mixes_models_when_the_best_one_does_not_fit():
    models = [Model("small", 0.25, 0.25, 100, quality=40), Model("large", 1, 1, 0, quality=70)]
    scenario = two_sites(models=models, capacity=[1, 0], demand=[[1, 1.5], [0.5, 0]])
    result = evaluate("energy", scenario)
    # 2.5 MW fit in 1 MW as 2 small and 0.5 large. The next hour's 0.5 MW are all large.
    np.testing.assert_allclose(result.served[:, 0], [[2, 0.5], [0, 0.5]])
    assert result.model_mix == pytest.approx({"small": 2 / 3, "large": 1 / 3})
    assert result.mean_quality == pytest.approx(50)
    assert (result.energy_cost, result.quality_cost) == pytest.approx((20, 200))
