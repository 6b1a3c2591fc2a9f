import ast
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from cases import ROOT, line, random_state
from hrsp_gym import InputError, load_instance
from hrsp_gym.agents import TrainSettings, load_agent, train
from hrsp_gym.agents.legacy.afterstate.calendar import DAYS, INPUTS
from hrsp_gym.agents.legacy.afterstate.constants import constants_of
from hrsp_gym.agents.legacy.afterstate.learner import AfterstateLearner, _travel_error
from hrsp_gym.agents.legacy.afterstate.network import AfterstateNetwork, Afterstates, Estimates
from hrsp_gym.agents.legacy.afterstate.policy import AfterstatePolicy
from hrsp_gym.agents.legacy.afterstate.rollouts import play_days, visited_and_stayed
from hrsp_gym.baselines import evaluate
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.planning import observe
from hrsp_gym.process.occupied import occupied
from hrsp_gym.process.simulator import Simulator


@pytest.fixture
def network():
    torch.manual_seed(0)
    return AfterstateNetwork()


def afterstates(network, instance, xs):
    cells, starts = occupied(np.array(xs, np.int16), 1, np.int16)
    bounds = np.column_stack([starts[:-1], starts[1:]])
    return Afterstates(constants_of(instance), network.layout(instance), cells, bounds)


def started(instance, size):
    simulator = Simulator(instance, size)
    for i in range(size):
        simulator.reset(i, i)
    return simulator


def test_a_wide_beam_finds_the_plan_that_brute_force_finds_in_torch(network):
    instance, rng = load_instance("k2-07"), np.random.default_rng(0)
    policy = AfterstatePolicy(instance, network.tables(instance), 1024)
    for _ in range(5):
        seen = observe(instance, random_state(rng, instance, 12, 3))
        waiting = seen["referrals"][seen["referrals"][:, 0] > 0, 1:3].astype(int)
        plans = list(
            itertools.product(*(range(instance.wait_target_days[k] + 1) for k, _ in waiting))
        )
        xs, rejections = np.repeat(seen["x"][None], len(plans), axis=0), np.zeros(len(plans))
        for n, plan in enumerate(plans):
            for day, (kind, region) in zip(plan, waiting, strict=True):
                xs[n, day - 1, kind, region, 0] += day > 0
                rejections[n] += instance.rejection_cost[kind] * (day == 0)
        values = network([afterstates(network, instance, xs)])[0][0].sum(dim=0).detach().numpy()
        totals = rejections + values * quantities_of(instance).hour_price
        chosen = plans.index(tuple(policy.predict(seen)[0][: len(waiting)]))
        assert totals[chosen] == pytest.approx(totals.min(), abs=1e-3) and np.ptp(totals) > 1


def test_the_kernels_gradient_is_near_that_of_finite_differences(network):
    instance, rng = load_instance("base"), np.random.default_rng(0)
    xs = [observe(instance, random_state(rng, instance, 10))["x"] for _ in range(8)]
    batch = [afterstates(network, instance, xs)]
    network(batch)[0].sum().backward()
    for weights in (network.cover.bias, network.length.bias):
        with torch.no_grad():
            ends = []
            for change in (0.02, -0.04):
                weights += change
                ends.append(network(batch)[0].sum().item())
            weights += 0.02
        assert weights.grad.sum().item() == pytest.approx((ends[0] - ends[1]) / 0.04, rel=0.15)


def test_the_chances_of_staying_are_learned_from_what_happens(network):
    instance, rng = load_instance("k2-07"), np.random.default_rng(0)
    true = instance.survival[:, 1:4] / instance.survival[:, :3]
    assert np.abs(network.chances_of_staying(instance)[:, :3] - true).max() > 0.3
    simulator = started(instance, 16)
    for _ in range(25):
        policy = AfterstatePolicy(instance, network.tables(instance), 2)
        played = play_days(simulator, policy, 16, rng)
        network.fit_staying(instance, *visited_and_stayed(instance, played))
    assert network.chances_of_staying(instance)[:, :3] == pytest.approx(true, abs=0.03)


def test_a_rollout_holds_the_true_costs_and_the_afterstates_that_were_scored(network):
    instance = load_instance("k2-07")
    policy = AfterstatePolicy(instance, network.tables(instance), 3)
    played = play_days(started(instance, 4), policy, 20, np.random.default_rng(0))
    bounds = played.bounds.reshape(-1, 2)
    one = Afterstates(constants_of(instance), policy.layout, played.afterstates, bounds)
    values = network([one])[0][0].detach().numpy() * quantities_of(instance).hour_price
    values[0] += played.rejections.ravel()
    assert pytest.approx(played.trace.scores[:-1, :, :2].reshape(-1, 2), abs=2e-3) == values.T
    costs, inputs = played.trace.costs, (played.trace.inputs, played.trace.mornings)
    assert np.shape(inputs) == (2, 21, 4, 1, DAYS + 1, INPUTS)
    assert (costs >= played.rejections - 1e-9).all() and costs.any()


SHARED = ("baselines.lookahead.beam", "baselines.lookahead.rollouts")


def test_it_has_no_router_forecast_shaping_or_teacher():
    allowed = ("support.", "instances", "errors", "policy", "process.setting", "process.spaces")
    # These list a state, keep a beam and play days. None knows anything of the problem.
    allowed += ("process.occupied", "process.observation", *SHARED)
    training = ("process.simulator", "process.dynamics")
    for path in (ROOT / "agents" / "afterstate").glob("*.py"):
        nodes = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)]
        ours = {n.module.removeprefix("hrsp_gym.") for n in nodes if "hrsp_gym" in (n.module or "")}
        own = allowed + training * (path.stem in ("learner", "rollouts"))
        assert all(module.startswith(own) for module in ours), path
    settings = TrainSettings.load("structured-v2")
    assert not settings.imitate and not settings.start_from


def called_files(function):
    called = set()
    sys.setprofile(lambda frame, *_: called.add(Path(frame.f_code.co_filename).resolve()))
    try:
        function()
    finally:
        sys.setprofile(None)
    return {str(path.relative_to(ROOT)) for path in called if path.is_relative_to(ROOT)}


def test_it_calls_no_simulator_to_act_and_no_baseline_to_learn():
    instance = load_instance("small")
    seen = observe(instance, random_state(np.random.default_rng(0), instance, 8, 2))
    settings = TrainSettings.load("structured-v2", stages=(), mixed=False, envs=4)
    learner = AfterstateLearner(settings, 0, 0)
    learner.train_until(1)
    load_agent("structured-v2", instance).predict(seen)
    never = ("baselines/", "hrsp_gym/features/", "hrsp_gym/planning", "hrsp_gym/wrappers/rewards")
    shared = {module.replace(".", "/") + ".py" for module in SHARED}
    acting = called_files(lambda: load_agent("structured-v2", instance).predict(seen)) - shared
    learning = called_files(lambda: learner.train_until(learner.steps + 1)) - shared
    simulator = "hrsp_gym/process/simulator.py"
    assert "agents/legacy/afterstate/network.py" in acting and simulator in learning
    assert not [f for f in acting if f.startswith((*never, "hrsp_gym/routing/", simulator))]
    assert not [f for f in learning if f.startswith(never)]


# The shift of `small` is shorter than any that it was trained on, and there it only keeps up.
@pytest.mark.parametrize(("name", "least"), [("small", -5), ("k10", 10), ("illustration", 0)])
def test_the_shipped_agent_against_the_alp_far_from_the_base_case(name, least):
    assert (
        evaluate("structured-v2", name, reference="alp", episodes=30)
        .policies["structured-v2"]
        .saving_percent
        > least
    )


def test_a_short_run_passes_the_alp(tmp_path):
    settings = TrainSettings.load(
        "structured-v2", stages=(), mixed=False, steps=60_000, checkpoints=2
    )
    run = train(settings, tmp_path)
    assert (
        evaluate({"run": load_agent(run, "base")}, reference="alp", episodes=50)
        .policies["run"]
        .saving_percent
        > 0
    )
    assert load_agent(run, line(), beam_width=1).beam_width == 1
    with pytest.raises(InputError, match="for one nurse"):
        load_agent(run, "team")


def test_the_travel_that_it_learns_is_read_off_the_true_cost(network):
    """With the simulator's own travel in place of the network's, no error is left."""
    instance, rng = load_instance("k2-07"), np.random.default_rng(0)
    simulator = started(instance, 64)
    for _ in range(25):
        parts = torch.tensor(simulator.step(rng.integers(1, 4, (64, instance.max_referrals))))
    cost, _, diverted, overtime, travel, tour, _ = parts.float()[:, None]
    assert diverted.any() and (overtime * (diverted == 0)).any()
    found = Estimates(None, None, travel, tour - travel + diverted)
    assert _travel_error([instance], cost / 5, found) < 1e-6
    wrong = found._replace(travel=travel + 0.1)
    assert _travel_error([instance], cost / 5, wrong) == pytest.approx(0.01, rel=0.01)
