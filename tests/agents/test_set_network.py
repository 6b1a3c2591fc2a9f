import ast
import itertools

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch

from cases import NAMED
from hrsp_gym import State, load_instance
from hrsp_gym.agents import SetNetwork, set_network
from hrsp_gym.baselines import make_policy
from hrsp_gym.cells import CellColumn
from hrsp_gym.data import record_dataset
from hrsp_gym.wrappers import Curriculum


@pytest.fixture
def network():
    torch.manual_seed(0)
    return SetNetwork(16)


def played(network, size=8, **options):
    envs = gym.make_vec("HRSP-v0", size, observation="cells", **options)
    seen, _ = envs.reset(seed=0)
    for _ in range(6):
        seen = envs.step(network.predict(seen, deterministic=False)[0])[0]
    return envs, seen


def test_it_imports_only_torch_and_cells():
    with open(set_network.__file__, encoding="utf-8") as file:
        tree = ast.parse(file.read())
    modules = {node.module for node in tree.body if isinstance(node, ast.ImportFrom)}
    assert modules == {"typing", "torch", "torch.nn.functional", "hrsp_gym", "hrsp_gym.cells"}


@pytest.mark.parametrize("instance", NAMED.values())
def test_all_turns_at_once_give_what_one_after_another_gave(network, instance):
    envs, seen = played(network, instance=instance)
    sampled = network(seen)
    masks = torch.as_tensor(envs.action_masks()).view(*sampled.action.shape, -1)
    assert masks.gather(2, sampled.action[..., None]).all() and sampled.action.any()
    for found, wanted in zip(network(seen, sampled.action), sampled, strict=True):
        torch.testing.assert_close(found, wanted, atol=1e-3, rtol=1e-4)


def test_the_chances_of_all_actions_add_up_to_one_and_depend_on_earlier_choices(network):
    env = gym.make("HRSP-v0", instance="team-2", observation="cells")
    y = np.zeros_like(env.unwrapped.instance.arrival_rate, int)
    y[0, :3] = 1
    env.reset(seed=0)
    seen, _ = env.reset(options={"state": State(env.unwrapped.state().x, y)})
    masks = env.unwrapped.action_masks().reshape(len(seen["waiting"]), -1)
    actions = torch.tensor(list(itertools.product(*map(np.flatnonzero, masks))))
    batch = {key: np.repeat(part[None], len(actions), axis=0) for key, part in seen.items()}
    logs = network(batch, actions).referral_log_probs.detach()
    assert float(logs.sum(dim=1).exp().sum()) == pytest.approx(1, abs=1e-3)
    assert logs[actions[:, 2] == 0, 2].std() > 1e-3
    with pytest.raises(ValueError, match="legal"):
        network(batch, actions + masks.shape[1])


def test_it_reads_a_set_of_patients(network):
    """The order of the rows does not matter, and a count of two is two rows of one."""
    _, seen = played(network, instance="team-windows")
    action = network(seen).action
    wanted = network(seen, action)
    rows = np.concatenate([seen["cells"], seen["cells"]], axis=1)[:, ::-1].copy()
    rows[..., CellColumn.COUNT] /= 2
    nurses = np.tile(seen["cell_nurses"], 2)[:, ::-1].copy()
    found = network(seen | {"cells": rows, "cell_nurses": nurses}, action)
    torch.testing.assert_close(tuple(found), tuple(wanted), atol=1e-3, rtol=1e-4)


def test_an_agency_is_read_alike_alone_and_among_others_of_any_kind(network):
    kinds = list(map(load_instance, NAMED.values()))
    _, seen = played(network, 16, curriculum=Curriculum([lambda seed: kinds[seed % 4]]))
    together = network(seen, deterministic=True)
    assert (together.nurse_values != 0).sum(dim=1).unique().tolist() == [1, 2, 4]
    for i in range(16):
        one = {key: part[i] for key, part in seen.items()}
        assert np.array_equal(network.predict(one)[0], together.action[i])
        torch.testing.assert_close(
            network(one).nurse_values[0], together.nurse_values[i], atol=1e-3, rtol=1e-4
        )


def test_a_day_without_referrals_and_a_mask_that_forbids_rejecting(network):
    _, seen = played(network, masks="observation")
    quiet = seen | {key: 0 * seen[key] for key in ("waiting", "takers")}
    assert not network(quiet).action.any() and not network(quiet, torch.zeros(8, 16)).entropy.any()
    seen["action_mask"].reshape(8, 16, 6)[..., :5] = 0
    for deterministic in (False, True):
        action = network.predict(seen, deterministic)[0]
        assert np.array_equal(action, 5 * seen["waiting"][..., CellColumn.COUNT])


def test_a_baseline_is_cloned_from_a_dataset(network, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    teacher = make_policy("alp", "base")
    record_dataset("alp-v0", teacher, "base", episodes=1, days=300, observation="cells")
    (episode,) = minari.load_dataset("alp-v0")
    seen = {key: part[:-1] for key, part in episode.observations.items()}
    is_waiting = seen["waiting"][..., CellColumn.COUNT] > 0

    def agreement():
        return (network.predict(seen)[0] == episode.actions)[is_waiting].mean()

    before = agreement()
    optimizer = torch.optim.Adam(network.parameters(), 2e-2)
    for _ in range(80):
        optimizer.zero_grad()
        (-network(seen, episode.actions).referral_log_probs.mean()).backward()
        optimizer.step()
    assert before < 0.5 and agreement() > 0.75
