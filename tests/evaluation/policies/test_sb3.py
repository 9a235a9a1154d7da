"""Users' models are scored as Stable-Baselines3's own `evaluate_policy` scores them, or refused."""

import pickle
from functools import partial
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict, Discrete
from sb3_contrib import ARS, QRDQN, CrossQ, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from glb_gym import Forecast, evaluate, load_scenario, make_agent
from glb_gym.data.provenance import LABEL
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import FormatError, InputError
from glb_gym.evaluation import ScoringWarning, load_results
from glb_gym.training.vec_env import EquityGLBVecEnv

pytestmark = pytest.mark.filterwarnings("error::glb_gym.evaluation.ScoringWarning")

TRAINING, SCORED = "synthetic(hours=200, sites=3, seed=1)", "synthetic(hours=12, sites=3)"
OPTIONS = {"action": "allocation"}  # Any change in such an action changes the objective.
PRICE = {"action": "price", "price_scale": 20}
ON_POLICY = {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
OFF_POLICY = {"learning_starts": 12, "batch_size": 4, "buffer_size": 40}
ALGORITHMS = {
    PPO: ON_POLICY,
    SAC: OFF_POLICY,
    RecurrentPPO: ON_POLICY,
    TD3: OFF_POLICY,
    A2C: {"n_steps": 8},
    DQN: OFF_POLICY,
}


def as_dict(env):
    low, high = env.observation_space.low, env.observation_space.high
    space = Dict(prices=Box(low[:3], high[:3]), rest=Box(low[3:], high[3:]))
    return wrappers.TransformObservation(env, lambda o: {"prices": o[:3], "rest": o[3:]}, space)


def clipped(env):
    env = wrappers.ClipAction(env)
    env.action_space = Box(-2, 2, env.action_space.shape)  # Stable-Baselines3 needs finite bounds.
    return env


class Doubled(VecEnvWrapper):
    def reset(self):
        return 2 * self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return 2 * observations, *rest


class Negated(gym.ObservationWrapper):
    def observation(self, observation):
        return -observation


def same(env):
    return env


stack = partial(VecFrameStack, n_stack=3)
rescale = partial(wrappers.RescaleAction, min_action=np.float32(0), max_action=np.float32(1))
# The Gymnasium wrappers; the vector wrappers inside a VecNormalize; whether there is one; outside.
STACKS = {
    "none": (same, same, False, same),
    "VecNormalize": (same, same, True, same),
    "VecFrameStack": (same, stack, False, same),
    "stack, then normalise": (same, stack, True, same),
    "normalise, then stack": (rescale, same, True, stack),
    "RescaleAction": (rescale, same, False, same),
    "ClipAction": (clipped, same, False, same),
    "FrameStack": (partial(wrappers.FrameStackObservation, stack_size=3), same, False, same),
    "Time": (lambda e: wrappers.TimeAwareObservation(wrappers.TimeLimit(e, 12)), same, False, same),
    "dictionary": (as_dict, same, True, same),
}


def make(scenario=TRAINING, wrap=same, **options):
    env = gym.make("EquityGLB-v0", scenario=scenario, episode_hours=12, **OPTIONS | options)
    return wrap(Monitor(env))


def trained(envs, algorithm=PPO):
    """Return a model whose actions depend strongly on what it sees."""
    inputs = "MultiInput" if isinstance(envs.observation_space, Dict) else "Mlp"
    recurrent = algorithm is RecurrentPPO
    model = algorithm(
        inputs + ("LstmPolicy" if recurrent else "Policy"),
        envs,
        policy_kwargs={"net_arch": [8]} | ({"lstm_hidden_size": 4} if recurrent else {}),
        seed=0,
        **ALGORITHMS[algorithm],
    ).learn(16)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_(0, 0.3)
    return model


def own_objective(model, envs):
    return pytest.approx(-1000 * evaluate_policy(model, envs, 1)[0], rel=1e-6)


def reloaded(model, folder, labelled=False):
    """Save and load a model, by default as if its env had left no record on its spaces."""
    model.save(folder / "model.zip")
    loaded = type(model).load(folder / "model.zip")
    for space in () if labelled else (loaded.observation_space, loaded.action_space):
        vars(space).pop(LABEL, None)
    return loaded


@pytest.mark.parametrize(
    ("algorithm", "kind"),
    [*product([PPO, SAC], STACKS), (RecurrentPPO, "none"), (RecurrentPPO, "dictionary")],
)
def test_the_objective_is_the_return_of_evaluate_policy(algorithm, kind, tmp_path):
    wrap, inside, normalized, outside = STACKS[kind]
    if algorithm is SAC and outside is stack:
        inside, outside = stack, same  # A replay buffer takes no frames stacked after normalising.
    file = tmp_path / "n.pkl"
    envs = inside(DummyVecEnv([partial(make, wrap=wrap)]))
    model = trained(outside(VecNormalize(envs) if normalized else envs), algorithm)
    own = inside(DummyVecEnv([partial(make, SCORED, wrap)]))
    if normalized:
        model.get_vec_normalize_env().save(file)
        own = VecNormalize.load(file, own)
        own.training = False
    expected = own_objective(model, outside(own))

    wrap_vec = {inside, outside} - {same}
    supplied = {"wrap": None if wrap is same else wrap, "wrap_vec": next(iter(wrap_vec), None)}
    assert evaluate(model, SCORED, **supplied).objective == expected
    loaded = reloaded(model, tmp_path)
    supplied["normalize"] = file if normalized else None
    for agent in (loaded, tmp_path / "model.zip"):
        assert evaluate(agent, SCORED, **supplied, **OPTIONS).objective == expected
    for key in (key for key, value in supplied.items() if value):
        with pytest.raises(InputError, match=rf"{key}="):
            evaluate(loaded, SCORED, **supplied | {key: None}, **OPTIONS)
        if key != "normalize":
            with pytest.raises(InputError, match=rf"{key}="):
                evaluate(model, SCORED, **supplied | {key: None} | {"normalize": None})


@pytest.mark.parametrize("algorithm", [PPO, SAC, RecurrentPPO])
def test_normalize_observation_gets_the_frozen_statistics_of_training(algorithm, tmp_path):
    env = make(wrap=wrappers.NormalizeObservation)
    model = trained(env, algorithm)
    before = pickle.dumps(env.obs_rms)

    def restored(inner):
        inner = wrappers.NormalizeObservation(inner)
        inner.obs_rms = env.obs_rms
        return inner

    own = make(SCORED, restored)
    own.update_running_mean = False
    expected, loaded = own_objective(model, own), reloaded(model, tmp_path)
    assert evaluate(model, SCORED, wrap=wrappers.NormalizeObservation).objective == expected
    assert evaluate(loaded, SCORED, wrap=restored, **OPTIONS).objective == expected
    assert pickle.dumps(env.obs_rms) == before
    for agent, wrap in ((model, None), (loaded, None), (loaded, wrappers.NormalizeObservation)):
        with pytest.raises(InputError, match="NormalizeObservation"):
            evaluate(agent, SCORED, wrap=wrap, **OPTIONS)


def test_a_normaliser_is_never_changed_however_it_is_given():
    envs = VecNormalize(EquityGLBVecEnv(2, scenario=TRAINING, episode_hours=12, **OPTIONS))
    model = trained(VecMonitor(envs))
    before, inner = pickle.dumps(envs), envs.venv
    own = pickle.loads(before)
    own.set_venv(DummyVecEnv([partial(make, SCORED)]))
    own.training = False
    expected = own_objective(model, own)
    for options in ({}, {"normalize": envs}, {"normalize": model.env}):
        assert evaluate(model, SCORED, **options).objective == expected
    assert evaluate(model.predict, SCORED).objective == expected
    assert evaluate(model, SCORED, normalize=False).objective != expected
    assert (pickle.dumps(envs), envs.venv, model.policy.training) == (before, inner, False)
    with pytest.warns(ScoringWarning, match="VecNormalize"):
        evaluate(model.policy, SCORED, **OPTIONS)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_normalised_rewards_alone_need_no_statistics(algorithm, tmp_path):
    model = trained(VecNormalize(DummyVecEnv([make]), norm_obs=False), algorithm)
    expected = own_objective(model, make(SCORED))
    assert evaluate(model, SCORED).objective == expected
    loaded = reloaded(model, tmp_path)
    for normalize in (False, model.env):
        assert evaluate(loaded, SCORED, normalize=normalize).objective == expected


def test_a_normaliser_goes_where_it_stood_or_its_place_is_asked_for(tmp_path):
    envs = VecNormalize(DummyVecEnv([make]))
    model = trained(Doubled(envs))
    envs.save(tmp_path / "n.pkl")

    def whole(inner):
        inner = VecNormalize.load(tmp_path / "n.pkl", inner)
        inner.training = False
        return Doubled(inner)

    expected = own_objective(model, whole(DummyVecEnv([partial(make, SCORED)])))
    loaded = reloaded(model, tmp_path)
    assert evaluate(model, SCORED, wrap_vec=Doubled).objective == expected
    assert evaluate(loaded, SCORED, wrap_vec=whole, **OPTIONS).objective == expected
    with pytest.raises(InputError, match="inside or outside"):
        evaluate(loaded, SCORED, wrap_vec=Doubled, normalize=envs, **OPTIONS)
    with pytest.raises(InputError, match="lacks the statistics"):
        evaluate(loaded, SCORED, wrap_vec=VecNormalize, **OPTIONS)


def test_settings_come_from_the_models_env_and_a_keyword_that_differs_is_named():
    forecast = Forecast("perfect", hours=3)
    keywords = PRICE | {"scenario": TRAINING, "forecast": forecast, "reward": "shaped"}
    model = trained(make_vec_env("EquityGLB-v0", 2, env_kwargs=keywords))
    result = evaluate(model, SCORED, reward="terminal")
    assert result.objective == own_objective(model, make(SCORED, forecast=forecast, **PRICE))
    assert result.oracle
    with pytest.warns(ScoringWarning, match="trained with price_scale=20"):
        other = evaluate(model, SCORED, price_scale=900)
    own = make(SCORED, forecast=forecast, action="price", price_scale=900)
    assert result.objective != other.objective == own_objective(model, own)
    with pytest.raises(InputError, match="trained with action='price'"):
        evaluate(model, SCORED, action="allocation")
    mixed = trained(DummyVecEnv([make, partial(make, price_scale=9)]))
    with pytest.raises(InputError, match="envs differ"):
        evaluate(mixed, SCORED)


def test_a_model_with_no_record_is_not_taken_for_one_that_sets_prices(tmp_path):
    model = trained(make(**PRICE))
    expected, loaded = own_objective(model, make(SCORED, **PRICE)), reloaded(model, tmp_path)
    with pytest.raises(InputError, match=r"shape \(3,\).*shape \(9,\).*env="):
        evaluate(loaded, SCORED)
    with pytest.warns(ScoringWarning, match="default, 2000"):
        evaluate(loaded, SCORED, action="price")
    assert evaluate(loaded, SCORED, **PRICE).objective == expected


def test_a_model_may_be_scored_before_it_or_its_normaliser_has_learnt():
    model = PPO("MlpPolicy", VecNormalize(DummyVecEnv([make])), **ON_POLICY)
    assert evaluate(model, SCORED).objective == own_objective(model, make(SCORED))


def test_a_wrapper_that_keeps_the_spaces_is_still_needed_unless_it_only_changes_rewards():
    model = trained(make(wrap=lambda env: wrappers.ClipReward(Negated(env), -1, 1)))
    with pytest.raises(InputError, match=r"wrap=lambda env: Negated\(env"):
        evaluate(model, SCORED)
    negated = evaluate(model, SCORED, wrap=Negated).objective
    assert negated != own_objective(model, make(SCORED))
    assert negated == own_objective(model, make(SCORED, Negated))
    assert evaluate(model, SCORED, wrap=False).objective == own_objective(model, make(SCORED))


def test_discrete_actions_are_scored(tmp_path):
    def choices(env):
        size = env.action_space.shape[0]
        return wrappers.TransformAction(env, lambda k: -np.eye(size)[k], Discrete(3))

    model = trained(make(wrap=choices), DQN)
    expected, loaded = own_objective(model, make(SCORED, choices)), reloaded(model, tmp_path)
    assert evaluate(tmp_path / "model.zip", SCORED, wrap=choices, **OPTIONS).objective == expected
    assert evaluate(loaded, SCORED, wrap=choices).objective == expected


@pytest.mark.slow
def test_envs_in_other_processes_are_read_and_left_running():
    def wrap(env):
        env = wrappers.TransformObservation(env, lambda o: o / 2, env.observation_space)
        return wrappers.NormalizeObservation(env)

    envs = SubprocVecEnv([partial(make, wrap=wrap)], start_method="fork")
    try:
        model = trained(envs)
        own = make(SCORED, wrap)
        own.obs_rms, own.update_running_mean = envs.get_attr("obs_rms")[0], False
        assert evaluate(model, SCORED, wrap=wrap).objective == own_objective(model, own)
        with pytest.raises(InputError, match=r"NormalizeObservation\(TransformObservation\(env"):
            evaluate(model, SCORED)
        envs.reset()
    finally:
        envs.close()
    with pytest.warns(ScoringWarning, match="closed"), pytest.raises(InputError, match="wrap="):
        evaluate(model, SCORED)


def test_training_on_the_scored_hours_is_marked(tmp_path):
    model = trained(gym.make("EquityGLB-v0", action="price"))
    with pytest.warns(ScoringWarning, match="trained or selected on"):
        assert evaluate(model, model.env.envs[0].unwrapped.scenario.window(0, 6)).seen_in_training
    unseen = load_scenario("synthetic(hours=6)")
    assert not evaluate(model, unseen).seen_in_training
    model.set_env(gym.make("EquityGLB-v0", scenario=unseen, action="price"))
    assert not evaluate(model, unseen).seen_in_training


@pytest.mark.parametrize("algorithm", [TD3, A2C])
def test_a_zip_file_is_scored_on_the_command_line(algorithm, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    model = trained(VecNormalize(DummyVecEnv([partial(make, wrap=rescale, **PRICE)])), algorithm)
    model.save("model.zip")
    model.env.save("n.pkl")
    own = VecNormalize.load("n.pkl", DummyVecEnv([partial(make, SCORED, rescale, **PRICE)]))
    own.training = False
    (tmp_path / "mine.py").write_text(
        "import gymnasium\nwrap = lambda env: gymnasium.wrappers.RescaleAction(env, 0, 1)"
    )
    agent = "model.zip(normalize=n.pkl, price_scale=20, wrap=mine.py:wrap)"
    state = torch.get_rng_state().clone()
    assert cli("evaluate", "--scenario", SCORED, "--agents", agent, "--json", "r.json")[0] == 0
    assert torch.equal(state, torch.get_rng_state())
    (result,) = load_results("r.json")
    assert (result.agent, result.objective) == (agent, own_objective(model, own))
    bare = "model.zip(wrap=mine.py:wrap)"  # The file beside it is not named, so it is not read.
    status, _, errors = cli("evaluate", "--scenario", SCORED, "--agents", bare)
    assert (status, "normalize=" in errors) == (1, True)


def test_damaged_and_mistaken_files_are_explained(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trained(make()).save("model.zip")
    (tmp_path / "cut.zip").write_bytes((tmp_path / "model.zip").read_bytes()[:-99])
    (tmp_path / "list.pkl").write_bytes(pickle.dumps([1]))
    wide = VecNormalize(EquityGLBVecEnv())
    wide.reset()
    wide.save("wide.pkl")
    for name, error, message in (
        ("absent.zip", InputError, "no model file"),
        ("cut.zip", FormatError, "cut short"),
        ("model.zip(normalize=absent.pkl)", InputError, "Cannot read"),
        ("model.zip(normalize=list.pkl)", FormatError, "not a saved VecNormalize"),
        ("model.zip(normalize=wide.pkl)", InputError, r"shape \(73,\)"),
        ("model.zip(normalise=n.pkl)", InputError, "Did you mean 'normalize'"),
        ("model.zip(price_scale=-1)", InputError, "price_scale"),
    ):
        with pytest.raises(error, match=message):
            evaluate(make_agent(name), SCORED)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_new_normaliser_is_not_taken_for_that_of_training(algorithm, tmp_path):
    trained(VecNormalize(DummyVecEnv([make])), algorithm).save(tmp_path / "model.zip")
    new = VecNormalize(DummyVecEnv([make]))
    with pytest.raises(InputError, match="normalize="):
        evaluate(algorithm.load(tmp_path / "model.zip", new), SCORED)
    with pytest.raises(InputError, match="seen no observation"):
        evaluate(tmp_path / "model.zip", SCORED, normalize=new)


@pytest.mark.parametrize("base", [EquityGLBEnv, EquityGLBVecEnv])
def test_an_env_of_the_users_own_class_is_named(base, tmp_path):
    model = trained(type("Mine", (base,), {"__module__": "mine"})(scenario=TRAINING))
    for agent in (model, reloaded(model, tmp_path, labelled=True)):
        with pytest.warns(ScoringWarning, match="trained on Mine"):
            evaluate(agent, SCORED)
        assert evaluate(agent, SCORED, wrap=False).objective == own_objective(model, make(SCORED))


@pytest.mark.parametrize("wrap", [same, rescale, as_dict])
def test_a_saved_model_knows_its_settings_and_its_hours(wrap, tmp_path):
    options = PRICE | {"forecast": Forecast("yesterday", hours=2)}
    model = trained(make(wrap=wrap, **options))
    loaded = reloaded(model, tmp_path, labelled=True)
    expected = own_objective(model, make(SCORED, wrap, **options))
    assert evaluate(loaded, SCORED, wrap=wrap).objective == expected
    with pytest.warns(ScoringWarning, match="trained or selected on"):
        assert evaluate(loaded, load_scenario(TRAINING).window(50, 3), wrap=wrap).seen_in_training
    loaded.set_env(make(wrap=wrap, **options | {"price_scale": 7}))
    with pytest.raises(InputError, match=r"price_scale=7 and price_scale=20"):
        evaluate(loaded, SCORED, wrap=wrap)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_observations_out_of_bounds_show_a_wrapper_and_no_normaliser(algorithm, tmp_path):
    model = trained(make(wrap=Negated), algorithm)
    loaded = reloaded(model, tmp_path)
    with pytest.raises(InputError, match=r"a wrapper changed it.*wrap="):
        evaluate(loaded, SCORED)
    for agent in (model, loaded):
        result = evaluate(agent, SCORED, wrap=Negated)
        assert result.objective == own_objective(model, make(SCORED, Negated))


def summaries(observation="summary", **normalizing):
    envs = EquityGLBVecEnv(
        scenario=TRAINING, episode_hours=12, action="dual", observation=observation
    )
    return VecNormalize(envs, **normalizing) if normalizing else envs


def explored(algorithm, envs, steps=16, seed=0, **learning):
    """Return a model that has met its env, but was spared the updates where it can be."""
    options = ON_POLICY if algorithm is PPO else {"learning_starts": 99, "buffer_size": 99}
    model = algorithm("MlpPolicy", envs, policy_kwargs={"net_arch": [4]}, seed=seed, **options)
    return model.learn(steps, **learning)


@pytest.mark.parametrize("observation", ["raw", "summary", "standings"])
@pytest.mark.parametrize("steps", [5, 12, 13, 30])
def test_an_off_policy_models_normaliser_is_missed_only_if_it_had_one(observation, steps, tmp_path):
    explored(SAC, summaries(observation, clip_obs=2.4), steps).save(tmp_path / "normalised.zip")
    with pytest.raises(InputError, match="trained under VecNormalize"):
        evaluate(tmp_path / "normalised.zip", SCORED)
    with pytest.warns(ScoringWarning, match="does not show whether"):
        evaluate(SAC.load(tmp_path / "normalised.zip", summaries(observation)), SCORED)
    explored(SAC, summaries(observation), steps).save(tmp_path / "plain.zip")
    assert evaluate(tmp_path / "plain.zip", SCORED).gap > 0


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_named_normaliser_is_trusted_unless_the_model_had_none(algorithm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("own", "other")):
        saving = CheckpointCallback(20, ".", name, save_vecnormalize=True)
        envs = summaries(norm_obs=True)
        explored(algorithm, envs, 32, seed, callback=saving).save(name)
        envs.save(f"{name}.pkl")
    explored(algorithm, summaries()).save("plain")

    scored = gym.make("EquityGLBDual-v0", scenario=SCORED, reward="terminal")
    for model, normalizer in (("own_20_steps", "own_vecnormalize_20_steps"), ("own", "other")):
        envs = VecNormalize.load(f"{normalizer}.pkl", DummyVecEnv([lambda: Monitor(scored)]))
        envs.training = False
        result = evaluate(f"{model}.zip", SCORED, normalize=f"{normalizer}.pkl")
        assert result.objective == own_objective(algorithm.load(model), envs)
    attached = algorithm.load("own", VecNormalize.load("other.pkl", summaries()))
    assert evaluate(attached, SCORED).objective == result.objective
    with pytest.raises(InputError, match="seen no observation"):
        evaluate("own.zip", SCORED, env=summaries(norm_obs=True))
    with pytest.raises(InputError, match="no VecNormalize had rescaled"):
        evaluate("plain.zip", SCORED, normalize="own.pkl")


@pytest.mark.parametrize("algorithm", [CrossQ, QRDQN, ARS])
def test_a_file_is_loaded_as_its_own_algorithm(algorithm, tmp_path):
    def choices(env):
        return wrappers.TransformAction(env, lambda k: -np.eye(9)[k], Discrete(3))

    wrap = choices if algorithm is QRDQN else same
    options = {"zero_policy": False} if algorithm is ARS else {"buffer_size": 1}
    model = algorithm("MlpPolicy", make(wrap=wrap), policy_kwargs={"net_arch": [4]}, **options)
    model.save(tmp_path / "model.zip")
    agent = make_agent(tmp_path / "model.zip")
    assert type(agent.policy) is algorithm
    assert evaluate(agent, SCORED, wrap=wrap).objective == own_objective(model, make(SCORED, wrap))


def test_a_model_that_never_met_budgets_runs_under_them_and_warns(recwarn):
    def dual_model(scenario):
        return trained(gym.make("EquityGLBDual-v0", scenario=scenario))

    scored, training = load_scenario(SCORED).replace(water_budget=1), load_scenario(TRAINING)
    evaluate(dual_model(training.replace(water_budget=2)), scored)
    assert not [one for one in recwarn if one.category is ScoringWarning]
    with pytest.warns(ScoringWarning, match="not trained for budgets"):
        assert evaluate(dual_model(TRAINING), scored).gap > 0


def test_a_policy_that_fits_any_fleet_is_asked_for_its_form_on_this_one():
    class Greenest:
        def __init__(self, observation_space, action_space):
            self.sites = action_space.shape[0]

        def predict(self, observation, deterministic):
            return observation[self.sites : 2 * self.sites], None

    model = trained(make(**PRICE))
    wider = "synthetic(hours=12, sites=5)"
    with pytest.raises(InputError, match="as many sites"):
        evaluate(model, wider)
    model.policy.for_spaces = Greenest
    same_size = evaluate(lambda seen: seen[3:6], SCORED, **PRICE)
    assert evaluate(model, SCORED).objective == same_size.objective
    result = evaluate(model, wider)
    assert result.objective == evaluate(lambda seen: seen[5:10], wider, **PRICE).objective
    assert (result.agent, result.seen_in_training) == ("PPO", False)
    with pytest.raises(InputError, match="RescaleAction"):
        evaluate(model, wider, wrap=rescale)


def test_a_number_that_recurs_by_chance_does_not_hide_a_normaliser(tmp_path):
    model = explored(SAC, summaries(clip_obs=2.4))
    model._last_obs[0, 0] = model._last_original_obs[0, -2]
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="trained under VecNormalize"):
        evaluate(tmp_path / "model.zip", SCORED)
