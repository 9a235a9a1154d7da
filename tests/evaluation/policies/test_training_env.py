"""With `env=`, a policy is scored as it plays in the env of its training."""

import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from glb_gym import Forecast, evaluate, load_scenario, make_agent
from glb_gym.data.provenance import label_of
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.evaluation import ScoringWarning
from glb_gym.training.vec_env import EquityGLBVecEnv

pytestmark = pytest.mark.filterwarnings("error::glb_gym.evaluation.ScoringWarning")

DUAL = "EquityGLBDual-v0"
TRAINING, SCORED = "synthetic(hours=60, sites=3, seed=1)", "synthetic(hours=24, sites=3)"
make = partial(gym.make, DUAL, scenario=TRAINING)
make_vec = partial(gym.make_vec, DUAL, 2, scenario=TRAINING)


def rule(observation):
    return observation[:6] / 3


def played(env, policy=rule):
    """Return the objective of a plain Gymnasium loop."""
    observation, info = env.reset()
    while "objective" not in info:
        observation, *_, info = env.step(policy(observation))
    return pytest.approx(info["objective"], rel=1e-6)


class Scaled(gym.ObservationWrapper):
    def __init__(self, env, factor):
        super().__init__(env)
        self.factor = factor

    def observation(self, observation):
        return self.factor * observation


FORMS = {
    "id": lambda: DUAL,
    "id with module": lambda: f"glb_gym:{DUAL}",
    "single": make,
    "bare": lambda: make().unwrapped,
    "wrapped": lambda: wrappers.ClipReward(wrappers.RecordEpisodeStatistics(make()), -1, 1),
    "vector": make_vec,
    "wrapped vector": lambda: wrappers.vector.ClipReward(make_vec(), -1, 1),
    "sync": partial(make_vec, vectorization_mode="sync"),
    "async": partial(make_vec, vectorization_mode="async", vector_kwargs={"context": "fork"}),
    "SB3": lambda: VecMonitor(EquityGLBVecEnv(scenario=TRAINING, **gym.spec(DUAL).kwargs)),
    "SB3's own": lambda: make_vec_env(DUAL, 2, env_kwargs={"scenario": TRAINING}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_env_gives_its_settings_and_its_hours(form):
    env = FORMS[form]()
    result = evaluate(rule, SCORED, env=env)
    assert result.objective == played(make(scenario=SCORED))
    if isinstance(env, str):
        assert result.seen_in_training is None
        return
    assert result.seen_in_training is False
    with pytest.warns(ScoringWarning, match="trained or selected on"):
        assert evaluate(rule, TRAINING, env=env).seen_in_training
    env.close()


def test_a_rule_for_another_env_is_refused_without_it():
    with pytest.raises(InputError, match=f'6 numbers, but an action has 9.*env="{DUAL}"'):
        evaluate(rule, SCORED)


@pytest.mark.parametrize("make_one", [make, lambda: EquityGLBEnv(TRAINING, action="dual")])
def test_the_wrappers_of_envs_in_other_processes_are_found(make_one):
    envs = gym.vector.AsyncVectorEnv([lambda: Scaled(make_one(), 2)], context="fork")
    with pytest.raises(InputError, match=r"wrap=lambda env: Scaled\(env, \.\.\.\)\."):
        evaluate(rule, SCORED, env=envs)
    envs.close()


def test_an_id_takes_the_options_that_make_took_and_may_name_the_hours(monkeypatch):
    result = evaluate(rule, SCORED, env="EquityGLB-v0", action="dual")
    assert result.objective == played(gym.make("EquityGLB-v0", scenario=SCORED, action="dual"))
    with pytest.raises(InputError, match="trained with action='dual'"):
        evaluate(rule, SCORED, env=DUAL, action="price")
    kwargs = gym.spec(DUAL).kwargs | {"scenario": TRAINING}
    spec = gym.envs.registration.EnvSpec("Mine-v0", gym.spec(DUAL).entry_point, kwargs=kwargs)
    monkeypatch.setitem(gym.registry, "Mine-v0", spec)
    assert evaluate(rule, SCORED, env="Mine-v0").seen_in_training is False


def test_an_agents_name_may_bring_the_env_and_built_in_agents_ignore_it(tmp_path):
    (tmp_path / "mine.py").write_text("def rule(observation):\n    return observation[:6] / 3")
    agent = make_agent(f"{tmp_path / 'mine.py'}:rule(env={DUAL})")
    assert evaluate(agent, SCORED).objective == played(make(scenario=SCORED))
    result = evaluate("eglb", SCORED, env=make(scenario=SCORED, forecast="perfect"))
    assert (result.oracle, result.seen_in_training) == (False, False)


@pytest.mark.parametrize(
    "wrapper",
    [Scaled, lambda env, x: wrappers.RescaleAction(env, np.float32(-1), np.float32(x))],
)
def test_its_wrappers_must_be_supplied(wrapper):
    env = wrapper(make(), 0.75)
    with pytest.raises(InputError, match="Pass wrap="):
        evaluate(rule, SCORED, env=env)
    result = evaluate(rule, SCORED, env=env, wrap=lambda e: wrapper(e, 0.75))
    assert result.objective == played(wrapper(make(scenario=SCORED), 0.75))


@pytest.mark.parametrize("library", ["Gymnasium", "SB3"])
def test_its_normaliser_brings_the_statistics(library):
    if library == "SB3":
        envs, wrap = VecNormalize(FORMS["SB3"]()), None
    else:
        envs, wrap = wrappers.vector.NormalizeObservation(make_vec()), wrappers.NormalizeObservation
    envs.reset()
    for _ in range(30):
        envs.step(np.zeros((envs.num_envs, 6)))
    mean, deviation = envs.obs_rms.mean, np.sqrt(envs.obs_rms.var + 1e-8)
    expected = played(make(scenario=SCORED), lambda seen: rule((seen - mean) / deviation))
    assert evaluate(rule, SCORED, env=envs, wrap=wrap).objective == expected


def test_what_is_no_env_of_ours_is_refused():
    for env in ("CartPole-v1", gym.make("CartPole-v1"), 3, make):
        with pytest.raises(InputError, match="must be the glb-gym env"):
            evaluate(rule, SCORED, env=env)
    with pytest.raises(InputError, match=f"Did you mean '{DUAL}'"):
        evaluate(rule, SCORED, env="EquityGLBdual-v0")


def test_an_agent_with_act_cannot_go_through_the_envs_wrappers():
    class Rule:
        def act(self, step):
            return rule(step.observation)

    assert evaluate(Rule(), SCORED, env=DUAL).objective == played(make(scenario=SCORED))
    with pytest.raises(InputError, match="has the wrapper Scaled"):
        evaluate(Rule(), SCORED, env=Scaled(make(), 2))


def test_a_policy_trained_on_a_users_own_forecast_needs_one_for_the_scored_hours():
    earlier, later = load_scenario("synthetic", hours=12, sites=3).windows(6)
    trained, scored = (Forecast.from_arrays(price=w.price, hours=3) for w in (earlier, later))
    env = make(scenario=earlier, forecast=trained)
    assert json.loads(json.dumps(label_of(env.action_space))) == label_of(env.action_space)
    with pytest.raises(InputError, match="own arrays of price for 3 h"):
        evaluate(rule, later, env=env)
    result = evaluate(rule, later, env=env, forecast=scored)
    assert (result.oracle, result.foresight) == (True, "supplied 3 h")
