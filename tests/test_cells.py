"""`hrsp_gym.cells` against the environment's own masks and observations."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from cases import NAMED, ROOT
from hrsp_gym import InputError, cells, sample_action
from hrsp_gym.cells import CellColumn
from hrsp_gym.wrappers import Curriculum

ODD = str(ROOT / "examples" / "instances" / "three-windows.toml")
SOURCES = [{"instance": name} for name in (*NAMED.values(), ODD)]
SOURCES.append({"curriculum": Curriculum([*NAMED.values(), ODD]), "cohorts": 8})


def played(days=6, **options):
    envs = gym.make_vec("HRSP-v0", 8, observation="cells", **options)
    if "curriculum" in options:
        envs.set_stage(3)
    seen, _ = envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(days):
        seen = envs.step(sample_action(envs))[0]
    return envs, seen


def test_every_column_has_a_name_and_a_scale_that_brings_it_near_one():
    seen = played(20, instance="team-windows")[1]
    assert cells.SCALES.keys() == seen.keys()
    for key, names in cells.COLUMNS.items():
        assert list(names) == list(range(seen[key].shape[-1]))
        sizes = abs(cells.scaled(key, seen[key])).reshape(-1, len(names)).max(axis=0)
        assert ((sizes == 0) | ((sizes > 0.15) & (sizes < 5))).all(), (key, sizes)
    with pytest.raises(InputError, match="cells"):
        cells.scaled("x", seen["cells"])


@pytest.mark.parametrize("source", SOURCES)
def test_the_legal_actions_are_those_of_the_masks(source):
    envs, seen = played(**source)
    options = cells.bookings(seen)
    masks = envs.action_masks().reshape(*options.legal.shape[:2], -1)
    listed = np.zeros(masks.shape, int)
    env, referral, _ = options.legal.nonzero()
    np.add.at(listed, (env, referral, options.action[options.legal]), 1)
    assert listed.any() and not listed[..., 0].any()
    assert np.array_equal(listed[..., 1:], masks[..., 1:])


@pytest.mark.parametrize("instance", [*NAMED.values(), ODD])
def test_a_bookings_row_and_nurse_are_what_cells_then_shows(instance):
    env = gym.make("HRSPSequential-v0", instance=instance, observation="cells")
    rng = np.random.default_rng(0)
    checked = 0
    for seed in range(25):
        seen, _ = env.reset(seed=seed)
        rows, nurse, action, legal = (field[0] for field in cells.bookings(seen))
        if seen["waiting"][:, CellColumn.COUNT].sum() > 1 and legal.any():
            slot = rng.choice(np.flatnonzero(legal))
            after = env.step(action[slot])[0]
            assert after["cells"][0] == pytest.approx(rows[slot])
            assert after["cell_nurses"][0] == nurse[slot]
            checked += 1
    assert checked > 5


def test_tensors_single_observations_and_listed_referrals_agree_with_a_batch():
    seen = played(instance="team-windows", masks="observation")[1]
    tensors = {key: torch.as_tensor(part) for key, part in seen.items()}
    some = seen["waiting"][..., CellColumn.COUNT].nonzero()
    one = {key: part[3] for key, part in seen.items()}
    kinds = cells.bookings(tensors), cells.bookings(one), cells.bookings(seen, some)
    for whole, as_tensor, of_one, listed in zip(cells.bookings(seen), *kinds, strict=True):
        assert np.array_equal(whole, as_tensor.numpy())
        assert np.array_equal(whole[3], of_one) and np.array_equal(whole[some], listed)


def test_a_mask_of_ones_own_is_kept():
    seen = played(instance="team", masks="observation")[1]
    free = cells.bookings(seen)
    assert cells.may_reject(seen).all()
    masks = seen["action_mask"].reshape(8, free.legal.shape[1], -1)
    masks[:, :, 1:6] = 0
    masks[:, 1, 0] = 0
    assert np.array_equal(cells.bookings(seen).legal, free.legal & (free.nurse != 0))
    assert np.flatnonzero(~cells.may_reject(seen).any(axis=0)).tolist() == [1]


def test_other_and_normalised_observations_are_refused():
    with pytest.raises(InputError, match='observation="cells"'):
        cells.bookings(gym.make("HRSP-v0").reset(seed=0)[0])
    with pytest.raises(InputError, match="normalised"):
        cells.bookings({key: part / 7 for key, part in played()[1].items()})
