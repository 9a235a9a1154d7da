"""The softened simulator against the env, and its gradients against finite differences."""

import cvxpy as cp
import numpy as np
import pytest
from recipes import tiny

from glb_gym import Impact, evaluate, llama2, load_scenario
from glb_gym.agents.learned.agent import LearnedAgent
from glb_gym.agents.learned.policy import Policy
from glb_gym.errors import InputError
from glb_gym.training.backprop import rollout as rollouts
from glb_gym.training.backprop import soap
from glb_gym.training.backprop.batch import Window, new_batch, source_of
from glb_gym.training.backprop.rollout import gradients, roll_out
from glb_gym.training.backprop.soft_routing import Market, route_softly
from glb_gym.training.backprop.trainer import BackpropTrainer
from glb_gym.training.diverse_fleets import diverse_fleet, draw_hours, draw_sites

BASE = load_scenario("synthetic", hours=70, sites=5, seed=4)
RING = np.eye(5, dtype=bool) | np.roll(np.eye(5, dtype=bool), 1, axis=0)
LIMITED = BASE.replace(
    switching_cost=[150, 300, 40, 200, 100],
    allowed=RING,
    water_impact=Impact(weight=[3, 0.4, 1, 0.2, 1]),
    carbon_price=30,
    idle_power=0.2,
    dynamic_power=[1, 0.8, 1.1, 1, 0.9],
    capacity=[1, 1.5, 1, 2, 1.2],
)


def some_layers(seed=0):
    rng = np.random.default_rng(seed)
    layers = BackpropTrainer(tiny("backprop"), [BASE]).policy().layers
    return [tuple(a + rng.normal(0, 0.1, a.shape).astype("f") for a in pair) for pair in layers]


def batch_of(window, hold_hours=0):
    history = window.history_steps
    return new_batch([Window(source_of(window), history, history)], window.steps, hold_hours)


@pytest.mark.parametrize(
    "window",
    [BASE.window(0, 40), LIMITED.window(30, 40, history=30), LIMITED.subdivide(20).window(9, 9, 3)],
    ids=["plain", "limited", "short steps"],
)
def test_the_softened_simulator_becomes_the_env_as_the_softening_vanishes(window):
    layers = some_layers()
    exact = evaluate(LearnedAgent(Policy("residual", layers)), window)
    soft, nearly_hard = (roll_out(layers, batch_of(window), tau) for tau in (0.5, 1e-5))
    assert nearly_hard.loads[0] == pytest.approx(exact.load, abs=1e-4)
    assert nearly_hard.objectives[0] == pytest.approx(exact.objective, rel=1e-5)
    assert np.abs(soft.loads[0] - exact.load).max() > 0.1


@pytest.mark.parametrize("seed", range(8))
def test_soft_routing_solves_its_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    allowed = np.eye(6, dtype=bool) | (rng.random((6, 6)) < 0.25)
    price, rise, capacity = rng.uniform([[0], [0], [0.5]], [[100], [40], [2]], (3, 6)).astype("f")
    demand, previous = (rng.random((2, 6)) * capacity).astype("f")
    market = Market(
        prices=price[None, None],
        rise_prices=rise[None],
        previous=previous[None].astype(float),
        capacity=capacity[None, None],
        demand=demand[None, None],
        allowed=allowed[None],
        temperature=np.float32([30]),
    )
    routes = cp.Variable((6, 6), nonneg=True)
    load = routes.sum(axis=1)
    cost = price @ load + rise @ cp.pos(load - previous) + (15 / capacity) @ load**2
    limits = [routes.sum(axis=0) == demand, load <= capacity, routes <= 10 * allowed]
    cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)
    assert route_softly(market).loads[0, 0] == pytest.approx(load.value, abs=1e-4)


@pytest.mark.parametrize("window", [BASE.window(0, 40), LIMITED.window(30, 40, history=30)])
def test_the_gradient_matches_finite_differences_for_fixed_inputs(window, monkeypatch):
    layers, batch, rng = some_layers(), batch_of(window, hold_hours=4), np.random.default_rng(1)
    played = roll_out(layers, batch, 1.0)
    found = gradients(layers, batch, played, bootstrap=0, calibration=0, softness=1e-6)

    def loss(depth, part, change):
        inputs = iter(decision.inputs for decision in played.decisions)
        monkeypatch.setattr(rollouts, "describe", lambda *_: next(inputs))
        changed = [list(pair) for pair in layers]
        changed[depth][part] = changed[depth][part] + change.astype("f")
        return np.log(roll_out(changed, batch, 1.0).objectives[0])

    # A random change of each array, and then one of each output alone.
    changes = [(d, p, rng.normal(size=layers[d][p].shape)) for d in range(3) for p in range(2)]
    changes += [(2, 0, rng.normal(size=(8, 1)) * output) for output in np.eye(9)]
    for depth, part, change in changes:
        slope = (loss(depth, part, 1e-3 * change) - loss(depth, part, -1e-3 * change)) / 2e-3
        assert np.vdot(found[depth][part], change) == pytest.approx(slope, rel=0.03, abs=5e-5)


def test_soap_descends_a_badly_scaled_bowl():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(40, 6)) * np.logspace(-2, 1, 6) @ np.linalg.qr(rng.random((6, 6)))[0]
    best, weights, moments = rng.normal(size=(6, 3)), np.zeros((6, 3)), soap.new_moments(6, 3)
    for done in range(300):
        gradient = inputs.T @ inputs @ (weights - best)
        weights += 0.1 * (1 - done / 300) * soap.direction(moments, gradient, done)
    assert weights == pytest.approx(best, abs=0.05)


def test_backpropagation_learns():
    fleet = load_scenario("synthetic", hours=600, sites=5, seed=1, switching_cost=150)
    recipe = tiny("backprop", variety=False, limits=0, episode_hours=48, steps=40 * 8 * 48)
    trainer, windows = BackpropTrainer(recipe, [fleet.window(0, 400)]), fleet.windows(48)[9:]

    def gap():
        return np.mean([evaluate(LearnedAgent(trainer.policy()), one).gap for one in windows])

    before = gap()
    while trainer.done < trainer.rollouts:
        trainer.learn()
    assert gap() < 0.85 * before


@pytest.mark.parametrize(
    "option",
    [{"models": llama2(100)}, {"unserved_price": 900}, {"water_impact": Impact(exponent=2)}],
)
def test_what_the_softened_simulator_cannot_state_is_refused(option):
    with pytest.raises(InputError, match="Set variety"):
        BackpropTrainer(tiny("backprop", variety=False, limits=0), [BASE.replace(**option)])


def test_diverse_fleets_have_every_limit_and_say_that_they_are_synthetic():
    rng, source = np.random.default_rng(0), BASE.replace(name="x")
    fleets = [diverse_fleet([source], draw_sites(source, 12, rng), 30, 0.5, rng) for _ in range(50)]
    assert len({len(fleet.sites) for fleet in fleets}) > 5
    assert {fleet.allowed.all() for fleet in fleets} == {True, False}
    assert {fleet.switching_cost.any() for fleet in fleets} == {True, False}
    assert {fleet.idle_power.any() for fleet in fleets} == {True, False}
    assert {np.ptp(fleet.water_impact.weight) > 0 for fleet in fleets} == {True, False}
    assert all("synthetic" in fleet.name for fleet in fleets)
    assert max(draw_hours([source], 48, 20, rng) for _ in range(50)) == 70 - 20
