"""`AgencyNetwork` as a distribution, and as a plain torch module."""

import dataclasses
import itertools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch

from cases import NAMED, assert_same, line, random_agency
from hrsp_gym import InputError
from hrsp_gym.agents import AgencyNetwork, Decision
from hrsp_gym.agents.model_free import lists
from hrsp_gym.wrappers import Curriculum, OccupiedCells

each_kind = pytest.mark.parametrize("kind", NAMED)


@pytest.fixture
def network():
    torch.manual_seed(0)
    return AgencyNetwork()


def tensors(observation):
    return {name: torch.as_tensor(part) for name, part in observation.items()}


def played(network, instance, size=6, days=8, **options):
    """A vector environment after some days of the network's actions, and its observations."""
    envs = gym.make_vec("HRSP-v0", size, instance=instance, observation="cells", **options)
    seen = envs.reset(seed=0)[0]
    for _ in range(days):
        seen = envs.step(network.predict(seen, deterministic=False)[0])[0]
    return envs, seen


def every_action(kind, network, referrals=2):
    """A state with a few referrals, repeated for each of its legal actions; and those actions."""
    for later in itertools.count():
        agency = random_agency(np.random.default_rng(0), kind)
        envs, seen = played(network, agency, size=32, days=3 + later)
        for i in np.flatnonzero(seen["waiting"][..., 0].sum(axis=1) == referrals):
            masks = envs.unwrapped.action_masks()[i].reshape(len(seen["waiting"][i]), -1)
            actions = np.array(list(itertools.product(*map(np.flatnonzero, masks))))
            if masks[:referrals].sum(axis=1).min() > 2:
                return {name: part[[i] * len(actions)] for name, part in seen.items()}, actions


@each_kind
def test_the_chances_of_all_legal_actions_add_up_and_match_the_samples(kind, network):
    seen, actions = every_action(kind, network)
    with torch.no_grad():
        every = network(seen, actions)
        samples = network({name: part[[0] * 3000] for name, part in seen.items()})
    chances = every.log_prob.exp()
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    assert_same(every.action.numpy(), actions)
    drawn = (samples.action[:, None] == every.action).all(dim=2).float()
    assert drawn.sum() == 3000 and (drawn.mean(dim=0) - chances).abs().max() < 0.03
    assert torch.allclose(samples.log_prob, drawn @ every.log_prob, atol=1e-3)
    # By the chain rule, the conditional entropies add up to the whole action's on average.
    assert chances @ every.entropy == pytest.approx(-float(chances @ every.log_prob), abs=1e-3)
    assert every.value.std() < 1e-3 < every.nurse_futures.sum(dim=1).std()


@each_kind
def test_a_wide_beam_finds_the_action_of_the_highest_gain(kind, network):
    """Brute force over all legal actions. The gains are read from the network's own day."""
    seen, actions = every_action(kind, network, referrals=3)
    with torch.no_grad():
        day, worth = network._day(tensors(seen))
        gains, chosen = day.replay(worth, day.chosen_in(torch.from_numpy(actions)))[0]
    totals = day.by_row(gains.gather(1, chosen[:, None])[:, 0]).sum(dim=1)
    network.beam_width = 400
    found = network.predict({name: part[:2] for name, part in seen.items()})[0]
    for action in found:
        assert 0 <= totals.max() - totals[(actions == action).all(axis=1)].item() < 1e-4


@each_kind
@pytest.mark.parametrize("beam_width", [1, 3])
def test_it_respects_masks_that_are_stricter_than_the_environments(kind, beam_width, network):
    envs, seen = played(network, NAMED[kind], masks="observation")
    network.beam_width, masks = (
        beam_width,
        seen["action_mask"].reshape(*envs.action_space.shape, -1),
    )
    masks *= np.random.default_rng(0).random(masks.shape) < 0.5
    masks[..., 0] |= ~masks.any(axis=2)
    unmasked = {name: part for name, part in seen.items() if name != "action_mask"}
    for action in (
        network(seen).action.numpy(),
        network.predict(seen)[0],
        network.predict(unmasked, action_masks=seen["action_mask"])[0],
    ):
        assert np.take_along_axis(masks, action[..., None], 2).all() and action.any()


@each_kind
def test_an_agency_gets_the_same_answer_alone_and_in_wider_spaces(kind, network):
    agency, stages = NAMED[kind], ["team-windows", "k2-07", "team"]
    own = gym.make("HRSP-v0", instance=agency, observation="cells")
    wide = gym.make_vec("HRSP-v0", 3, observation="cells", curriculum=Curriculum([agency, *stages]))
    one, batch = own.reset(seed=1)[0], wide.reset(seed=0)[0]
    for _ in range(12):
        first, second = (network(seen, deterministic=True) for seen in (one, batch))
        for name in ("log_prob", "entropy", "value"):
            assert torch.allclose(getattr(first, name)[0], getattr(second, name)[1], atol=2e-3)
        action, state = network.predict(one)
        assert action in own.action_space and state is None
        (one, reward, *_), (batch, rewards, *_) = own.step(action), wide.step(second.action.numpy())
        assert reward == rewards[1]


def test_no_weight_belongs_to_a_nurse(network):
    nurses = [{"depot": 1, "employment_cost": 3}, {"depot": 2, "shift": {"regular_hours": 2}}]
    team = line(nurses=nurses)
    first, second = (
        network(gym.make("HRSP-v0", instance=one, observation="cells").reset(seed=0)[0])
        for one in (team, dataclasses.replace(team, nurses=nurses[::-1]))
    )
    assert torch.allclose(first.nurse_values, second.nurse_values.flip(1), atol=1e-4)
    assert first.nurse_values.std() > 0.01


def test_a_day_without_patients_or_referrals_has_gradients(network):
    env = gym.make("HRSP-v0", observation="cells")
    empty = {"x": np.zeros(env.unwrapped.instance.state_shape), "y": np.zeros((1, 24))}
    seen, network.beam_width = env.reset(options={"state": empty})[0], 2
    decision = network(seen)
    assert decision.log_prob == 0 == decision.entropy and not network.predict(seen)[0].any()
    (decision.value + decision.log_prob).backward()
    assert network.prices.whole.weight.grad.isfinite().all()


def test_its_state_is_saved_and_loaded_without_pickled_code(network, tmp_path):
    torch.save(network.state_dict(), tmp_path / "weights.pt")
    other, seen = AgencyNetwork(), played(network, "team-windows")[1]
    other.load_state_dict(torch.load(tmp_path / "weights.pt", weights_only=True))
    with torch.no_grad():
        assert_same(other(seen, deterministic=True), network(seen, deterministic=True))


def test_it_compiles(network):
    compiled = torch.compile(network, backend="aot_eager")
    for instance in ("base", "team-windows"):
        seen = tensors(played(network, instance)[1])
        expected = network(seen)
        found = compiled(seen, expected.action)
        assert all(torch.allclose(a, b, atol=1e-3) for a, b in zip(found, expected, strict=True))
        found.log_prob.sum().backward()


@each_kind
def test_the_fixed_sizes_of_an_export_change_no_answer(kind, network, monkeypatch):
    for seed in range(3):
        seen = played(network, random_agency(np.random.default_rng(seed), kind), days=seed)[1]
        with torch.no_grad(), monkeypatch.context() as patch:
            expected = network(seen, deterministic=True)
            patch.setattr(lists, "has_fixed_sizes", lambda: True)
            for a, b in zip(network(seen, deterministic=True), expected, strict=True):
                np.testing.assert_allclose(a, b, atol=2e-3, rtol=1e-4)


def test_onnxruntime_gives_its_answers_on_other_days(network, tmp_path):
    agency = random_agency(np.random.default_rng(0), "team-windows")
    agency = dataclasses.replace(agency, demand={"daily_hours": 0.7})
    envs, seen = played(network, agency, size=4, days=0)
    arguments = {"observation": tensors(seen), "deterministic": True}
    torch.onnx.export(
        network.eval(),
        (),
        tmp_path / "a.onnx",
        kwargs=arguments,
        input_names=list(seen),
        dynamo=True,
        optimize=False,
    )
    session, accepted = onnxruntime.InferenceSession(tmp_path / "a.onnx"), 0
    for _ in range(25):
        found = Decision(*session.run(None, seen))
        with torch.no_grad():
            expected = network(seen, deterministic=True)
        for a, b in zip(found, expected, strict=True):
            np.testing.assert_allclose(a, b, atol=2e-3, rtol=1e-4)
        seen, accepted = envs.step(found.action)[0], accepted + (found.action > 0).sum()
    assert accepted > 10


def test_other_observations_are_refused(network):
    env = gym.make("HRSP-v0", observation="cells")
    for other in (gym.make("HRSP-v0"), OccupiedCells(gym.make("HRSP-v0"), agency=False)):
        with pytest.raises(InputError, match='observation="cells"'):
            network.predict(other.reset(seed=0)[0])
    with pytest.raises(InputError, match="normalised"):
        network.predict({name: part / 2 for name, part in env.reset(seed=0)[0].items()})


def test_it_needs_no_stable_baselines3():
    code = (
        "import sys; sys.modules.update(stable_baselines3=None, sb3_contrib=None)\n"
        "from hrsp_gym.agents import AgencyNetwork; AgencyNetwork.pretrained()"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
