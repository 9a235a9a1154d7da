"""A stranger's model or normaliser is scored without running any code in its file."""

import base64
import io
import json
import pickle
import sys
import zipfile
from functools import partial

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, TQC, TRPO, CrossQ, RecurrentPPO
from stable_baselines3 import A2C, DDPG, PPO, SAC
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from glb_gym import evaluate, make_agent
from glb_gym.agents.unpickling import read_inert, rebuild
from glb_gym.errors import FormatError, InputError
from glb_gym.training.site_policy import SitePolicy

SCORED = "synthetic(hours=6, sites=3)"
make = partial(gym.make, "EquityGLB-v0", scenario="synthetic(hours=24, sites=3, seed=1)")


class Touch:
    """Creates the file `ran` if it is unpickled."""

    def __reduce__(self):
        return open, ("ran", "w")


@pytest.fixture(autouse=True)
def nothing_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "beside.py").write_text("open('ran', 'w').close()\ndef wrap(env): return env")
    yield
    sys.modules.pop("beside", None)
    assert not (tmp_path / "ran").exists()


@pytest.fixture
def model():
    model = PPO("MlpPolicy", make(), n_steps=8, batch_size=8, policy_kwargs={"net_arch": [4]})
    model.save("model.zip")
    return model


def pickled(value):
    return {":serialized:": base64.b64encode(cloudpickle.dumps(value)).decode()}


def rewrite(members=(), **attributes):
    with zipfile.ZipFile("model.zip") as archive:
        contents = {name: archive.read(name) for name in archive.namelist()} | dict(members)
    contents["data"] = json.dumps(json.loads(contents["data"]) | attributes)
    with zipfile.ZipFile("model.zip", "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def torch_file(value):
    torch.save(value, file := io.BytesIO())
    return file.getvalue()


def test_the_library_itself_would_run_such_a_file(model, tmp_path):
    rewrite(ep_info_buffer=pickled(Touch()))
    PPO.load("model.zip").ep_info_buffer.close()
    (tmp_path / "ran").unlink()  # It raises if the file is not there.


def test_what_scoring_does_not_need_is_skipped(model):
    unused = ("lr_schedule", "clip_range", "ep_info_buffer", "rollout_buffer_class", "predict")
    members = dict.fromkeys(("policy.optimizer.pth", "pytorch_variables.pth"), torch_file(Touch()))
    model.action_space._np_random = Touch()
    rewrite(
        members,
        **dict.fromkeys(unused, pickled(Touch())),
        env="beside:EquityGLB-v0",
        action_space=pickled(model.action_space),
        policy_kwargs=pickled({"net_arch": [4], "optimizer_class": Touch()}),
    )
    assert evaluate("model.zip", SCORED).objective == evaluate(model, SCORED).objective


@pytest.mark.parametrize(
    "key", ["policy_class", "policy_kwargs", "observation_space", "action_space", "_last_obs"]
)
def test_code_in_what_scoring_needs_is_refused(key, model):
    rewrite(**{key: pickled({"activation_fn": Touch()} if key == "policy_kwargs" else Touch())})
    with pytest.raises(FormatError, match=r"needs _?io\.open.*load it yourself"):
        make_agent("model.zip")


def test_code_among_the_weights_is_refused(model, monkeypatch):
    monkeypatch.setenv("TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD", "1")
    rewrite({"policy.pth": torch_file({"log_std": Touch()})})
    with pytest.raises(FormatError, match="not plain tensors"):
        make_agent("model.zip")


@pytest.mark.parametrize("name", [b"beside\nwrap", b"torch.nn.modules.activation\ntorch"])
def test_a_name_off_the_list_is_not_even_imported(name, model):
    rewrite(policy_class={":serialized:": base64.b64encode(b"c" + name + b"\n.").decode()})
    with pytest.raises(FormatError, match="it needs"):
        make_agent("model.zip")


def test_the_record_on_the_spaces_cannot_name_a_wrapper(model):
    model.action_space.glb_gym["settings"]["wrap"] = "beside.py:wrap"
    model.save("model.zip")
    with pytest.raises(InputError, match="Unknown env option 'wrap'"):
        evaluate("model.zip", SCORED)


def test_a_policy_class_of_ones_own_is_scored_once_one_has_loaded_it():
    class Mine(ActorCriticPolicy):
        pass

    model = PPO(Mine, make())
    model.save("model.zip")
    with pytest.raises(FormatError, match="load it yourself and pass the model"):
        evaluate("model.zip", SCORED)
    assert evaluate(PPO.load("model.zip"), SCORED).objective == evaluate(model, SCORED).objective


@pytest.mark.parametrize("layout", ["flat", "sites"])
def test_a_saved_site_policy_is_scored_as_it_plays_and_on_any_fleet(layout):
    model = PPO(SitePolicy, make(layout=layout), policy_kwargs={"net_arch": [4, 4]}, seed=0)
    for parameter in model.policy.parameters():
        parameter.data.normal_(0, 0.3)
    model.save("model.zip")
    env = make(scenario=SCORED, layout=layout)
    observation, info = env.reset()
    while "objective" not in info:
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    assert evaluate("model.zip", SCORED).objective == pytest.approx(info["objective"])
    wider = "synthetic(hours=6, sites=5)"
    assert evaluate("model.zip", wider).objective == evaluate(model, wider).objective


def test_a_normalisers_file_is_not_run_by_any_route(model, cli, tmp_path):
    envs = VecNormalize(DummyVecEnv([make]))
    envs.obs_rms.mean = Touch()
    envs.save("n.pkl")
    with pytest.raises(FormatError, match=r"needs _?io\.open.*pass the object"):
        evaluate(model, SCORED, normalize="n.pkl")
    agent = "model.zip(normalize=n.pkl)"
    (tmp_path / "suite.toml").write_text(
        f'version = 1\n[[agents]]\nagent = "{agent}"\n[[scenarios]]\nsource = "{SCORED}"'
    )
    for command in (
        ("evaluate", "--scenario", SCORED, "--agents", agent),
        ("benchmark", "--tasks", "synthetic", "--jobs", 1, "--agents", agent),
        ("collect", "--agent", agent, "--output", "datasets"),
        ("sweep", "suite.toml", "--output", "sweep"),
    ):
        status, _, errors = cli(*command)
        assert status and "runs no code" in " ".join(errors.split()), (command, errors)


@pytest.mark.parametrize("protocol", [4, 5])
def test_arrays_and_spaces_come_back_as_they_were(protocol):
    table = np.arange(6.0).reshape(2, 3)
    arrays = [table, table.T, table[:, ::2], table.astype(">f4"), table > 2, np.float32(2)]
    for read, array in zip(
        rebuild(read_inert(pickle.dumps(arrays, protocol))), arrays, strict=True
    ):
        np.testing.assert_array_equal(read, array, strict=True)
    parts = [("z", gym.spaces.MultiDiscrete([2, 3])), ("a", gym.spaces.Discrete(3, start=1))]
    space = rebuild(read_inert(pickle.dumps(gym.spaces.Dict(parts, seed=0), protocol)))
    assert list(space.items()) == parts
    with pytest.raises((TypeError, ValueError)):
        rebuild(read_inert(pickle.dumps(np.array([Touch()]), protocol)))


@pytest.mark.parametrize(
    ("algorithm", "options", "network"),
    [
        (PPO, {"use_sde": True, "learning_rate": lambda left: left}, {"squash_output": True}),
        (A2C, {}, {"activation_fn": torch.nn.ELU}),
        (SAC, {"use_sde": True, "buffer_size": 9}, {"optimizer_class": torch.optim.SGD}),
        (DDPG, {"buffer_size": 9}, {}),
        (TQC, {"buffer_size": 9}, {"n_quantiles": 3}),
        (TRPO, {}, {}),
        (CrossQ, {"buffer_size": 9}, {}),
        (ARS, {"zero_policy": False}, {}),
        (RecurrentPPO, {}, {"lstm_hidden_size": 4}),
    ],
)
def test_a_file_gives_the_actions_of_its_model(algorithm, options, network):
    name = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    model = algorithm(name, make(), policy_kwargs={"net_arch": [4]} | network, **options)
    model.save("model.zip")
    observation = make().reset(seed=0)[0]
    loaded = make_agent("model.zip").policy
    actions = [each.predict(observation, deterministic=True)[0] for each in (loaded, model)]
    assert actions[0].any()
    np.testing.assert_array_equal(*actions)
