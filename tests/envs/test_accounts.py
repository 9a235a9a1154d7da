"""Full infos, the vector reward, and budgets in every form of the env."""

import equations
import gymnasium as gym
import numpy as np
import pytest
from fleets import budgeted_fleet, limited_fleet, two_sites
from gymnasium.utils.env_checker import check_env

from glb_gym import Allocation, load_scenario
from glb_gym.envs.multiagent import parallel_env
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError

KEYS = {"start", "operating_cost", "carbon", "water", "load", "cost", "objective", "allocation"}
DAYS = load_scenario("synthetic", hours=48, sites=3).replace(carbon_budget=0.1, water_budget=2)
SHORT = {"scenario": DAYS, "episode_hours": 3, "action": "price"}


def play(env, seed=0):
    """Return an episode's observations, rewards and infos, under random actions."""
    env.action_space.seed(seed)
    observation, info = env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in range(env.unwrapped.simulator.steps)]
    observations, rewards, _, _, infos = zip(*steps, strict=True)
    return np.array([observation, *observations]), np.array(rewards), [info, *infos]


def test_a_worked_example():
    # North's carbon is 0.4 t, then 0.54, of 0.5 allowed. South's water is 2.8, then 0.3.
    scenario = two_sites(carbon_budget=[0.25, np.inf], carbon_overrun_price=1000)
    env = EquityGLBEnv(scenario, info="full", reward="vector", reward_scale=1)
    env.reset()
    first, second = (env.step(Allocation(np.eye(2))) for _ in range(2))
    np.testing.assert_allclose([first[1], second[1]], [[-26, -40, -28], [-23, -54 - 440, -3]])
    assert [first[4]["cost"], second[4]["cost"]] == pytest.approx([0, 0.88])
    assert second[4]["operating_cost"] == pytest.approx(23)
    for key, expected in {"carbon": [0.54, 0.01], "water": [1.8, 0.3], "load": [0.9, 0.1]}.items():
        np.testing.assert_allclose(second[4][key], expected)
    assert second[0][-4:] == pytest.approx([1.88, 0, 0, 0])


@pytest.mark.parametrize("seed", range(12))
def test_the_steps_add_up_to_the_episode(seed):
    scenario = budgeted_fleet(seed, models=None) if seed % 4 else limited_fleet(seed, models=None)
    least = 1e-3 * equations.megawatts(scenario)
    budgets = np.maximum(equations.budgets(scenario), least)
    scenario = scenario.replace(carbon_budget=budgets[0], water_budget=budgets[1])
    _, rewards, infos = play(EquityGLBEnv(scenario, info="full", reward="vector", reward_scale=1))
    assert all(info.keys() == KEYS for info in infos)
    summed = {key: np.sum([info[key] for info in infos], axis=0) for key in KEYS}
    run = equations.add_up(scenario, np.array([info["load"] for info in infos[1:]])[..., None])
    np.testing.assert_allclose(
        [summed["carbon"], summed["water"]], run.footprints, atol=1e-9 * least
    )
    overrun = np.maximum(run.footprints / (budgets * scenario.hours) - 1, 0).sum()
    assert summed["cost"] == pytest.approx(overrun)
    found = [summed["operating_cost"], -rewards[:, 0].sum(), -rewards.sum(), summed["objective"]]
    expected = [sum(run[:-2])] * 2 + [run.objective] * 2
    assert found == pytest.approx(expected, abs=equations.allowance(scenario, run.objective))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("keep", [False, True])
def test_the_vector_env_tells_what_single_envs_tell(mode, keep):
    options = SHORT | {"info": "full", "keep_allocations": keep}
    native = gym.make_vec("EquityGLB-v0", 2, autoreset_mode=mode, **options)
    plain = gym.make_vec("EquityGLB-v0", 2, "sync", {"autoreset_mode": mode}, **options)

    def assert_alike(ours, theirs):
        assert ours.keys() == theirs.keys()
        for key in ours.keys() - {"final_info", "final_obs"}:
            np.testing.assert_array_equal(ours[key], theirs[key], err_msg=key)
        if "final_info" in ours:
            assert_alike(ours["final_info"], theirs["final_info"])

    assert_alike(*(envs.reset(seed=[3, 4])[1] for envs in (native, plain)))
    for step in range(9):
        actions = native.action_space.sample()
        assert_alike(*(envs.step(actions)[4] for envs in (native, plain)))
        if not step:  # From here on, the episodes end apart.
            mask = np.array([True, False])
            assert_alike(*(envs.reset(options={"reset_mask": mask})[1] for envs in (native, plain)))


@pytest.mark.parametrize("seed", range(10))
def test_under_budgets_shaping_moves_every_return_alike_and_shares_add_up(seed):
    scenario = budgeted_fleet(seed, steps=8)
    for action, observation in (("dual", "summary"), ("allocation", "raw")):
        env = EquityGLBEnv(
            scenario, action=action, observation=observation, reward="shaped", reward_scale=1
        )
        runs = [play(env, k) for k in range(2)]
        assert all(seen in env.observation_space for run in runs for seen in run[0])
        first, second = (rewards.sum() + infos[-1]["objective"] for _, rewards, infos in runs)
        assert first == pytest.approx(second, abs=equations.allowance(scenario, first))
    team, shared = (parallel_env(scenario, credit=c, reward="shaped") for c in ("team", "share"))
    team.reset(), shared.reset()
    while team.agents:
        actions = {gateway: team.action_space(gateway).sample() for gateway in team.agents}
        whole, *_ = team.step(actions)[1].values()
        parts = shared.step(actions)[1].values()
        assert sum(parts) == pytest.approx(whole, abs=1e-3 * equations.allowance(scenario, whole))


def test_the_gateway_that_overruns_a_budget_pays_for_it():
    scenario = two_sites(mu_carbon=0, mu_water=0, carbon_budget=0.25)
    env = parallel_env(scenario, credit="share", reward_scale=1, info="full")
    assert env.reset()[1]["North"]["allocation"].tolist() == [0, 0]
    steps = [env.step({"North": np.array([1, -1]), "South": np.array([-1, 1])}) for _ in range(2)]
    assert steps[1][1] == pytest.approx({"North": -18 - 15_000 * 0.44, "South": -5})


@pytest.mark.parametrize(("action", "load"), [(-1, 1), (-0.1, 1), (0, 0), (1, 0)])
def test_a_dual_action_of_0_charges_an_eighth_of_the_overrun_price(action, load):
    # North is 20 $/MWh cheaper, with 0.8 t/MWh. An eighth of 240 $/t adds 24 $/MWh.
    scenario = two_sites(
        demand=np.full((2, 2), 0.5),
        mu_carbon=0,
        mu_water=0,
        carbon_budget=[0.1, np.inf],
        carbon_overrun_price=240,
    )
    env = EquityGLBEnv(scenario, action="dual", info="full")
    env.reset()
    assert env.step(np.array([action, 1.0, 1.0, 1.0]))[4]["load"][0] == load


def test_the_summary_says_who_is_ahead_of_budget():
    # After an hour North has used two hours of carbon, and South half an hour. Water has no budget.
    scenario = two_sites(mu_carbon=0, mu_water=0, carbon_budget=[0.2, 0.28], capacity=2)
    env = EquityGLBEnv(scenario, observation="summary")
    env.reset()
    ahead = np.array([1, -0.5])
    expected = [*(2.25 * ahead / (abs(ahead) + 2.25 * np.sqrt(2))), -2.5, -2.5]
    assert env.step(Allocation(np.eye(2)))[0][:4] == pytest.approx(expected)


def test_full_infos_pass_gymnasiums_checker():
    env = gym.make("EquityGLB-v0", info="full", **SHORT).unwrapped
    check_env(env, skip_render_check=True)
    assert env.reset()[1].keys() == KEYS


def test_what_cannot_be_given_is_refused():
    with pytest.raises(InputError, match="one of them is 0"):
        EquityGLBEnv(two_sites(water_budget=[0, 1]), info="full")
    with pytest.raises(InputError, match='no place for reward="vector"'):
        parallel_env(reward="vector")
    for env in (EquityGLBEnv(DAYS), gym.make_vec("EquityGLB-v0", scenario=DAYS)):
        for name, value in (("scenario", two_sites()), ("render_mode", "ansi")):
            with pytest.raises(InputError, match=f"{name} is fixed"):
                setattr(env, name, value)


def test_mo_gymnasiums_wrappers_weigh_and_record_the_vector_reward():
    import mo_gymnasium
    from mo_gymnasium import wrappers
    from mo_gymnasium.wrappers import vector

    def make():
        return mo_gymnasium.make("EquityGLB-v0", reward="vector", **SHORT)

    _, rewards, infos = play(wrappers.MORecordEpisodeStatistics(make()))
    assert all(reward in make().unwrapped.reward_space for reward in rewards)
    np.testing.assert_allclose(infos[-1]["episode"]["r"], rewards.sum(axis=0), rtol=1e-6)
    weighed = play(wrappers.LinearReward(make(), np.ones(3)))[1]
    assert weighed.sum() == pytest.approx(play(gym.make("EquityGLB-v0", **SHORT))[1].sum())
    assert play(wrappers.MONormalizeReward(make(), idx=1))[1].shape == (3, 3)

    native = gym.make_vec("EquityGLB-v0", 2, reward="vector", **SHORT)
    for envs in map(vector.MORecordEpisodeStatistics, [native, vector.MOSyncVectorEnv([make] * 2)]):
        envs.reset(seed=[0, 1])
        infos = [envs.step(np.zeros((2, 3), np.float32))[4] for _ in range(3)][-1]
        assert infos["episode"]["r"].sum(axis=1) == pytest.approx(-1e-3 * infos["objective"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")  # Minari asks for an author and a description.
def test_minari_records_full_infos(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    options = SHORT | {"scenario": "synthetic(hours=48, sites=3)", "info": "full"}
    env = minari.DataCollector(gym.make("EquityGLB-v0", **options), record_infos=True)
    _, _, infos = play(env)
    recorded = env.create_dataset("full-v0")[0].infos
    for key in KEYS:
        np.testing.assert_array_equal(recorded[key], [info[key] for info in infos])
