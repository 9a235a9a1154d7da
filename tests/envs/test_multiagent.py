import pickle

import numpy as np
import pytest
from fleets import limited_fleet, random_fleet, two_sites
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import BaseParallelWrapper, parallel_to_aec

from glb_gym import Model, Scenario, evaluate, load_scenario
from glb_gym.envs.multiagent import JointPolicy, parallel_env
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import EpisodeError, InputError
from glb_gym.evaluation import ScoringWarning

pytestmark = pytest.mark.filterwarnings("error")

FLEETS = [(build, seed) for build in (random_fleet, limited_fleet) for seed in range(25)]
every_fleet = pytest.mark.parametrize(("build", "seed"), FLEETS)


def play(env, policy, **reset):
    """Return each step's rewards (T×J), and the last infos."""
    observations, _ = env.reset(**reset)
    rewards = []
    while env.agents:
        assert all(observations[name] in env.observation_space(name) for name in env.agents)
        assert env.state() in env.state_space
        observations, paid, _, _, infos = env.step(policy(observations))
        rewards.append([paid[name] for name in env.possible_agents])
    return np.array(rewards), infos


def linear_policy(env):
    """Return a policy that every entry of an observation moves, and that reaches the box's ends."""
    name = env.possible_agents[0]
    shape = env.action_space(name).shape + env.observation_space(name).shape
    weights = np.random.default_rng(0).normal(size=shape)
    return lambda seen: {name: 2 * np.sin(weights @ row) for name, row in seen.items()}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scenario": "synthetic(flexibility=partial)", "episode_hours": 12, "credit": "share"},
        {"scenario": limited_fleet(3), "credit": "share", "reward": "shaped"},
        {"scenario": limited_fleet(8, unserved_price=90), "forecast": "noisy"},
        {"episode_hours": 12, "observation": "summary", "history_hours": 24},
    ],
)
def test_pettingzoos_own_tests_pass(options):
    parallel_api_test(parallel_env(**options), num_cycles=450)
    parallel_seed_test(lambda: parallel_env(**options))


def test_it_converts_to_a_turn_based_env():
    env = parallel_to_aec(parallel_env("synthetic(sites=3, hours=6)"))
    with pytest.warns(UserWarning, match="recommend agents to be named"):
        api_test(env, num_cycles=10)


@every_fleet
@pytest.mark.parametrize("reward", ["terminal", "shaped"])
def test_shares_add_up_to_the_teams_reward(build, seed, reward):
    team, shared = (parallel_env(build(seed), reward=reward, credit=c) for c in ("team", "share"))
    paid = play(team, linear_policy(team))[0]
    play(shared, linear_policy(team))  # A second episode must owe nothing to the first.
    shares = play(shared, linear_policy(team))[0]
    assert (paid == paid[:, :1]).all()
    assert shares.sum(axis=1) == pytest.approx(paid[:, 0], abs=1e-9 * np.abs(shares).sum() + 1e-9)


@every_fleet
def test_evaluate_scores_what_the_gateways_earn(build, seed):
    env = parallel_env(build(seed), forecast="perfect" if seed % 2 else None, reward_scale=1)
    policy = linear_policy(env)
    rewards, infos = play(env, policy)
    agent = JointPolicy(policy, env)
    agent.trained_on = ()
    result = evaluate(agent, env.scenario)
    assert result.objective == pytest.approx(-rewards[:, 0].sum(), rel=1e-9, abs=1e-9)
    assert result.objective == pytest.approx(infos[env.possible_agents[0]]["objective"])
    assert result.oracle == bool(seed % 2)


def test_shares_in_a_worked_example():
    """North's gateway stays home, and South's splits evenly."""
    env = parallel_env(two_sites(capacity=2), credit="share", reward_scale=1)
    shares, _ = play(env, lambda _: {"North": [1, -1], "South": [0, 0]})
    bills = np.array([[0.5 * 10, 0.35 * 10 + 0.35 * 30], [0.9 * 20, 0.05 * 20 + 0.05 * 50]])
    # The site North is the worst for both: 1.25 t against 0.075, and 2.75 m³ against 1.55.
    carbon = np.array([0.5 * 0.8 + 0.9 * 0.6, 0.35 * 0.8 + 0.05 * 0.6])
    water = np.array([0.5 * 1 + 0.9 * 2, 0.35 * 1 + 0.05 * 2])
    bills[-1] += 100 * carbon + 10 * water
    assert -shares == pytest.approx(bills)


def test_a_gateway_pays_for_its_own_route_though_a_swap_would_be_quicker():
    fleet = two_sites(demand=[[1, 1]] * 2, latency=[[5, 90], [90, 5]], mu_carbon=0, mu_water=0)
    env = parallel_env(fleet, credit="share", reward_scale=1)
    shares, infos = play(env, lambda _: {"North": [-1, 1], "South": [1, -1]})
    assert -shares == pytest.approx(np.array([[30, 10], [50, 20]]))
    assert infos["North"]["allocation"].tolist() == [0, 1]


def test_each_gateway_picks_its_models_and_what_to_shed():
    models = [Model("large", energy=1), Model("small", energy=0.25, penalty=0)]
    one_site = {"price": [[100]], "carbon": 0, "water": 0, "capacity": 9, "models": models}
    fleet = Scenario(**one_site, demand=[[1, 6]], unserved_price=500, gateways=["a", "b"])
    env = parallel_env(fleet, reward_scale=1)
    rewards, _ = play(env, lambda _: {"a": [1, 1, -1, -1], "b": [1, -1, 1, 0.5]})
    assert -rewards[0, 0] == pytest.approx(100 * (1 + 3 * 0.25) + 500 * 3)


@pytest.mark.parametrize("flexibility", ["full", "partial"])
def test_it_is_the_single_env_with_the_action_cut_into_columns(flexibility):
    options = {"scenario": f"synthetic(flexibility={flexibility})", "episode_hours": 5}
    single, env = EquityGLBEnv(**options), parallel_env(**options)
    assert (single.reset(seed=4)[0] == (env.reset(seed=4), env.state())[1]).all()
    for action in np.random.default_rng(0).uniform(-1, 1, (5, 10, 10)):
        state, reward, ended, _, info = single.step(action.ravel())
        name = env.agents[3]
        _, rewards, ends, _, infos = env.step(dict(zip(env.agents, action.T, strict=True)))
        assert (state == env.state()).all() and (reward, ended) == (rewards[name], ends[name])
        assert (infos[name]["allocation"] == info["allocation"][:, 3]).all()


def test_a_gateway_sees_its_own_demand_and_routes_but_no_others_demand():
    def first_view(demand):
        fleet = two_sites(demand=demand, capacity=2, allowed=[[1, 1], [0, 1]], switching_cost=5)
        return parallel_env(fleet, forecast="perfect").reset()[0]

    before, after = first_view([[0.5, 0.7], [0.9, 0.1]]), first_view([[0.5, 0.2], [0.9, 0.3]])
    assert (before["North"] == after["North"]).all()
    assert before["South"][before["South"] != after["South"]] == pytest.approx([0.35, 0.05])
    assert before["North"][-4:].tolist() == [1, 0, 1, 0]
    assert before["South"][-4:].tolist() == [0, 1, 1, 1]


def test_a_policy_for_each_gateway_is_scored_and_marked_on_its_training_hours():
    day = load_scenario(sites=3, hours=24)
    home = {name: lambda _, k=k: 2 * np.eye(3)[k] - 1 for k, name in enumerate(day.gateways)}
    with pytest.warns(ScoringWarning, match="trained or selected"):
        result = evaluate(JointPolicy(home, parallel_env(day)), day)
    assert result.objective == pytest.approx(evaluate("nearest", day).objective)
    assert result.seen_in_training


def test_a_pickled_env_goes_on_with_its_episode():
    env = parallel_env(limited_fleet(3, steps=6), credit="share")
    policy = linear_policy(env)
    actions = policy(env.step(policy(env.reset()[0]))[0])
    assert pickle.loads(pickle.dumps(env)).step(actions)[1] == env.step(actions)[1]


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"North": [0, 0]}, "no action for South"),
        ({"North": [0, 0], "Sud": [0, 0]}, "Unknown gateway 'Sud'"),
        ({"North": [0, 0], "South": [0]}, r"South's action has shape \(1,\)"),
        ({"North": [0, np.nan], "South": [0, 0]}, r"North's action\[1\] is nan"),
        (np.zeros((2, 2)), "a dict with each gateway's action"),
    ],
)
def test_bad_actions_are_refused_and_take_no_step(actions, message):
    env = parallel_env(two_sites())
    env.reset()
    state = env.state()
    with pytest.raises(InputError, match=message):
        env.step(actions)
    assert (env.state() == state).all()


def test_other_mistakes_name_their_mend():
    with pytest.raises(InputError, match="Leave action out"):
        parallel_env(action="price")
    with pytest.raises(InputError, match="Did you mean 'share'"):
        parallel_env(credit="shares")
    with pytest.raises(InputError, match="a function for each"):
        JointPolicy({"North": np.zeros(2)})
    with pytest.raises(EpisodeError, match="reset"):
        parallel_env(two_sites()).step({})


def test_a_joint_policy_sees_the_observation_that_evaluate_was_given():
    def lead(observations):
        return {gateway: -seen[:3] / 2 for gateway, seen in observations.items()}

    scenario = "synthetic(hours=6, sites=3)"
    expected = play(parallel_env(scenario, observation="summary"), lead)[1].popitem()[1][
        "objective"
    ]
    env = parallel_env("synthetic(hours=6, sites=3, seed=1)", observation="summary")
    for options in ({"observation": "summary"}, {"env": env}):
        assert evaluate(JointPolicy(lead), scenario, **options).objective == pytest.approx(expected)
    with pytest.warns(ScoringWarning, match="trained with observation='summary'"):
        evaluate(JointPolicy(lead, env), scenario, observation="raw")
    with pytest.raises(InputError, match="has the wrapper"):
        evaluate(JointPolicy(lead), scenario, env=BaseParallelWrapper(env))
    with pytest.raises(InputError, match="JointPolicy"):
        evaluate(lambda seen: -seen[:3], scenario, env=env)


def test_a_model_trained_through_supersuit_is_pointed_to_joint_policy(tmp_path):
    supersuit, library = pytest.importorskip("supersuit"), pytest.importorskip("stable_baselines3")
    env, scenario = (
        parallel_env("synthetic(hours=6, sites=3, seed=1)"),
        "synthetic(hours=6, sites=3)",
    )
    envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
    envs = supersuit.concat_vec_envs_v1(envs, 2, base_class="stable_baselines3")
    model = library.PPO("MlpPolicy", envs, n_steps=4, batch_size=24, n_epochs=1).learn(1)
    model.save(tmp_path / "model.zip")
    for agent in (model, tmp_path / "model.zip"):
        with pytest.raises(InputError, match="JointPolicy"):
            evaluate(agent, scenario)

    def decide(seen):
        return model.predict(seen, deterministic=True)[0]

    infos = play(parallel_env(scenario), lambda all_: {g: decide(o) for g, o in all_.items()})[1]
    result = evaluate(JointPolicy(dict.fromkeys(env.possible_agents, decide), env), scenario)
    assert result.objective == pytest.approx(infos.popitem()[1]["objective"])


def test_what_the_simulator_would_not_see_cannot_be_set():
    env = parallel_env("synthetic(hours=3)")
    for name, value in (("scenario", load_scenario(hours=4)), ("render_mode", "ansi")):
        with pytest.raises(InputError, match=f"{name} is fixed"):
            setattr(env, name, value)
    assert (env.scenario.steps, env.render_mode) == (3, None)
