"""The smoothed simulator against the env, a quadratic program and finite differences."""

import runpy

import cvxpy as cp
import numpy as np
import pytest
import torch
from fleets import budgeted_fleet, limited_fleet, random_fleet, two_sites, with_another_future

from glb_gym import Model, Prices, Scenario, evaluate, llama2
from glb_gym.errors import InputError
from glb_gym.training import SoftSimulator


@pytest.fixture(autouse=True)
def doubles():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


def any_fleet(seed, **shape):
    """Between them, these have every option that the simulator takes."""
    rng = np.random.default_rng([seed, 3])
    model = Model("one", *rng.uniform([0.3, 0.5, 0], [1.5, 1.5, 60])) if seed % 2 else Model()
    draw = [random_fleet, limited_fleet, budgeted_fleet, budgeted_fleet][seed // 2 % 4]
    fleet = draw(seed + seed // 8, models=[model], **shape)
    changes = {"worst_sites": int(rng.integers(len(fleet.sites))) + 1} if seed % 3 else {}
    if seed // 2 % 4 == 3:  # Limits, with those on water counting only what is used on site.
        changes |= {"carbon_overrun_price": None, "water_overrun_price": None}
        changes |= {"water_budget_scope": "on-site", "offsite_water": 2.0}
    return fleet.replace(**changes)


def some_prices(fleet, seed):
    return torch.from_numpy(np.random.default_rng(seed).uniform(-20, 150, fleet.price.shape))


def play(fleets, prices, temperature, weight=1.0):
    """Return the loads (B×T×N) at these prices (B×T×N), and the finished simulator."""
    simulator = SoftSimulator(fleets, temperature)
    return torch.stack([simulator.step(row, weight) for row in prices.unbind(1)], 1), simulator


@pytest.mark.parametrize("seed", range(64))
def test_it_becomes_the_env_as_the_temperature_vanishes(seed):
    fleet = any_fleet(seed)
    prices = some_prices(fleet, seed)

    class Fixed:
        def act(self, step):
            return Prices(prices[step.index].numpy(), 0.3)

    exact = evaluate(Fixed(), fleet)
    loads, simulator = play([fleet], prices[None], 1e-4, 0.3)
    dust = 1e-6 * fleet.capacity.max()
    assert loads[0].numpy() == pytest.approx(exact.load, abs=dust)
    footprints = np.array([exact.carbon, exact.water])
    assert simulator.footprints[0].numpy() == pytest.approx(footprints, abs=100 * dust)
    assert simulator.objective().item() == pytest.approx(exact.objective, rel=1e-5, abs=1e3 * dust)


@pytest.mark.parametrize("seed", range(64))
def test_gradients_match_finite_differences(seed):
    """The prices follow the footprints, so the gradient passes through the whole loop."""
    fleet, rng = any_fleet(seed, scale=1.0), np.random.default_rng(seed)

    def objective(offsets, weight):
        simulator = SoftSimulator([fleet], 80)
        for offset in offsets:
            simulator.step(offset + 3 * simulator.footprints.sum(dim=1), weight)
        return simulator.objective().sum()

    point = some_prices(fleet, seed).requires_grad_(), torch.tensor(0.1, requires_grad=True)
    gradient = torch.autograd.grad(objective(*point), point)
    for moves in [(1e-3 * torch.from_numpy(rng.normal(size=fleet.price.shape)), 0), (0, 1e-6)]:
        above, below = (
            objective(*(part + side * move for part, move in zip(point, moves, strict=True)))
            for side in (1, -1)
        )
        expected = sum((slope * move).sum() for slope, move in zip(gradient, moves, strict=True))
        assert (above - below).item() / 2 == pytest.approx(expected.item(), rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("unserved_price", [None, 70.0])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_solves_its_quadratic_program(seed, unserved_price):
    rng = np.random.default_rng(seed)
    allowed = np.eye(6, dtype=bool) | (rng.random((6, 6)) < 0.25)
    prices, rise, capacity = (
        rng.uniform(0, 100, (2, 6)),
        *rng.uniform([[0], [1]], [[40], [2]], (2, 6)),
    )
    sheds = unserved_price is not None
    demand = rng.random((2, 6)) * capacity * (1 + sheds)
    limits = {"capacity": capacity, "allowed": allowed, "unserved_price": unserved_price}
    fleet = Scenario(price=prices, carbon=0, water=0, demand=demand, switching_cost=rise, **limits)
    previous, found = play([fleet], torch.from_numpy(prices)[None], 30)[0][0].numpy()

    routes = cp.Variable((6, 6), nonneg=True)
    load, unserved = routes.sum(axis=1), demand[1] - routes.sum(axis=0)
    cost = prices[1] @ load + rise @ cp.pos(load - previous) + (15 / capacity) @ load**2
    rows = [unserved >= 0 if sheds else unserved == 0, load <= capacity, routes <= 10 * allowed]
    cp.Problem(cp.Minimize(cost + (unserved_price or 0) * unserved.sum()), rows).solve(cp.CLARABEL)
    assert found == pytest.approx(load.value, abs=1e-4)


def test_no_site_takes_demand_that_is_out_of_its_reach():
    routes = [[True, False, False], [False, True, False]]
    fleet = two_sites(demand=[[0, 0.7, 5], [0.4, 0, 5]], allowed=routes, unserved_price=900)
    loads, _ = play([fleet], some_prices(fleet, 0)[None], 1)
    assert loads[0].numpy() == pytest.approx(np.array([[0, 0.7], [0.4, 0]]), abs=1e-6)


def test_a_repeated_step_keeps_its_own_gradient():
    """At τ = 40, $1 more at North moves 1/80 MW to South, which is $20 dearer and then $30."""
    fleet = two_sites(demand=[[0.5, 0.5]] * 2, mu_carbon=0, mu_water=0)
    prices = torch.zeros((1, 2, 2), requires_grad=True)
    play([fleet], prices, 40)[1].objective().backward()
    assert prices.grad[0].numpy() == pytest.approx(np.array([[20, -20], [30, -30]]) / 80)


def test_prices_have_no_gradient_while_every_site_is_full():
    fleet = random_fleet(0, steps=60, models=None, scale=1.0, unserved_price=1e4)
    fleet = fleet.replace(demand=np.full(fleet.demand.shape, 99.0), allowed=None)
    prices = some_prices(fleet, 0)[None].requires_grad_()
    play([fleet], prices, 7.3)[1].objective().backward()
    assert not prices.grad.any()


def test_unlike_fleets_in_a_batch_play_as_they_do_alone():
    drawn = (any_fleet(seed, steps=5, sites=4, step_minutes=30) for seed in range(40))
    fleets = [fleet for fleet in drawn if len(fleet.gateways) == 4]
    prices = torch.stack([some_prices(fleet, 0) for fleet in fleets])
    temperatures, weights = np.linspace(5, 50, len(fleets)), torch.linspace(0, 1, len(fleets))
    alone = [
        play([fleet], rows[None], *settings)[1].objective().item()
        for fleet, rows, *settings in zip(fleets, prices, temperatures, weights, strict=True)
    ]
    assert len(fleets) > 8
    assert play(fleets, prices, temperatures, weights)[1].objective().tolist() == pytest.approx(
        alone
    )


def test_it_shows_the_present_and_nothing_of_the_future():
    fleet = any_fleet(6, steps=6, sites=3, step_minutes=30)
    simulator = SoftSimulator([fleet, with_another_future(fleet, 4)], 10)
    for index in range(4):
        now = simulator.now
        for name, signal in now._asdict().items():
            assert (signal.numpy() == getattr(fleet.signals, name)[index]).all()
            assert signal.untyped_storage().nbytes() == 2 * fleet.signals.table[0].nbytes
        assert (simulator.index, simulator.hours_left) == (index, 3 - index / 2)
        loads = simulator.step(now.price)
        for shown in loads, simulator.footprints, simulator.budgeted_footprints:
            assert shown[0].equal(shown[1])
    assert not simulator.now.price[0].equal(simulator.now.price[1])


def test_a_network_of_singles_gets_singles_and_a_gradient():
    torch.set_default_dtype(torch.float32)
    simulator, network = SoftSimulator([two_sites(mu_water=0)], 500), torch.nn.Linear(4, 2)
    for _ in range(simulator.steps):
        simulator.step(network(torch.hstack([simulator.now.price, simulator.footprints[:, 0]])))
    simulator.objective().backward()
    assert network.weight.grad.all()


@pytest.mark.parametrize(
    ("scenarios", "temperature", "message"),
    [
        ([], 1, "a list of scenarios"),
        (two_sites(), 1, "a list of scenarios"),
        (["synthetic"], 1, "a list of scenarios"),
        ([two_sites(models=llama2(100), unserved_price=1)], 1, "several model sizes"),
        ([two_sites(), two_sites(step_minutes=30)], 1, r"\(2, 2, 2, 30\), but the first"),
        ([two_sites()], 0, "temperature"),
        ([two_sites()], [1, 2], "temperature must be one number"),
    ],
)
def test_what_it_cannot_model_is_refused(scenarios, temperature, message):
    with pytest.raises(InputError, match=message):
        SoftSimulator(scenarios, temperature)


def test_misuse_is_refused_and_takes_no_step():
    simulator, prices = SoftSimulator([two_sites()], 1), torch.ones(1, 2)
    mistakes = {
        r"shape \(1, 2\)": lambda: simulator.step(prices[0]),
        r"shape \(1, T, 2\)": lambda: simulator.play(prices),
        "prices": lambda: simulator.step(prices * np.nan),
        "switching_weight": lambda: simulator.step(prices, -1),
        "needs all 2 steps": simulator.objective,
    }
    for message, mistake in mistakes.items():
        with pytest.raises(InputError, match=message):
            mistake()
    for _ in range(2):
        simulator.step(prices)
    for mistake in lambda: simulator.now, lambda: simulator.step(prices):
        with pytest.raises(InputError, match="end after 2 steps"):
            mistake()


@pytest.mark.slow
def test_the_example_beats_eglb_on_validation(root):
    torch.set_default_dtype(torch.float32)
    example = runpy.run_path(str(root / "agents/gradients.py"))
    trained, eglb = (
        sum(evaluate(agent, window).objective for window in example["TASK"].windows("validation"))
        for agent in (example["train"](40), "eglb")
    )
    assert trained < eglb
