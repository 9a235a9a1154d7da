import gymnasium as gym
import pytest

from glb_gym import evaluate, load_scenario


@pytest.mark.parametrize("limits", [{}, {"switching_cost": 300}])
def test_feedback_is_the_one_line_rule_on_the_dual_env(limits):
    scenario = load_scenario(hours=72, **limits).window(24, 48, history=24)
    env = gym.make("EquityGLBDual-v0", scenario=scenario)
    (observation, info), ended = env.reset(seed=0), False
    while not ended:
        observation, _, ended, _, info = env.step(observation[:20] / 3)
    assert evaluate("feedback", scenario).objective == pytest.approx(info["objective"], rel=1e-9)
