import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv

from cases import assert_same, line, random_team
from hrsp_gym import Nurse, TeamGenerator, load_instance, sample_action
from hrsp_gym.agents import HRSPVecEnv, SharedPolicy
from hrsp_gym.baselines import evaluate
from hrsp_gym.features.shares import everyone, neighbours, shares_of, trimmed
from hrsp_gym.support.seeds import Purpose, episode_seeds
from hrsp_gym.wrappers import CompactFeatures, Curriculum, FlatObservation, WorkloadShaping, adapt


def sequential(team):
    return gym.make("HRSPSequential-v0", instance=team, max_days=12)


def test_each_of_two_far_apart_nurses_sees_what_she_would_alone():
    far = np.abs(np.subtract.outer(*[[0, 0.1, 0.3, 5, 5.2]] * 2))
    area = {"shape": "matrix", "travel_hours": far}
    nurses = [{}, {"depot": 3, "shift": {"regular_hours": 4}, "employment_cost": 5}]
    team = line(area=area, demand={"rates": [1, 0.5, 0.5, 1]}, nurses=nurses)
    env, seen = CompactFeatures(sequential(team), max_wait_days=3, max_nurses=3), set()
    observation = env.reset(seed=0)[0]
    env.action_space.seed(0)
    for _ in range(40):
        state = env.unwrapped.plain_state()[1]
        if state["y"].any():
            m = int(state["referrals"][0, 2] > 1)
            alone = CompactFeatures(sequential(env.unwrapped.territories[m].instance))
            x = state["x"][m].copy()
            # A state may not have first visits on the target day, so such moments are left out.
            if not x[1].any():
                hers = alone.reset(options={"state": (x, state["y"][:, 2 * m : 2 * m + 2])})[0]
                rows = observation["choices"][0, [0, 3 * m + 1, 3 * m + 2]]
                assert rows[:, :28] == pytest.approx(hers["choices"][0], abs=1e-5)
                assert observation["days"] == pytest.approx(hers["days"], abs=1e-5)
                assert rows[1, 30:].tolist() == [m, m * (not x.any())]
                seen.add((m, x.any()))
            assert_same(observation["choices"][0, :, 0] > 0, env.action_masks())
        observation = env.step(sample_action(env))[0]
    assert len(seen) == 4


def test_padded_choices_name_the_same_nurse_and_day():
    padded, plain = CompactFeatures(sequential("team"), None, 7, 6), sequential("team")
    padded.reset(seed=0), plain.reset(seed=0), padded.action_space.seed(0)
    for _ in range(60):
        choice = padded.action_space.sample()
        m, wait = divmod(choice - 1, 7)
        same = 5 * m + min(wait, 4) + 1 if 0 <= m < 4 else 0
        assert padded.step(choice)[1] == plain.step(same)[1]
        assert_same(padded.unwrapped.plain_state()[1], plain.unwrapped.plain_state()[1])


@pytest.mark.parametrize(
    ("options", "make"),
    [
        ({}, lambda: gym.make("HRSPTeam-v0", max_episode_steps=12)),
        ({"observation": "flat"}, lambda: FlatObservation(gym.make("HRSPTeam-v0", 12))),
        (
            {"sequential": True, "observation": "features", "shaping": True, "max_nurses": 5},
            lambda: CompactFeatures(WorkloadShaping(sequential("team")), max_nurses=5),
        ),
    ],
)
def test_the_vec_env_matches_single_environments(options, make):
    native, plain = HRSPVecEnv(3, "team", max_days=12, **options), DummyVecEnv([make] * 3)
    native.seed(1), plain.seed(1), plain.action_space.seed(0)
    assert_same(native.reset(), plain.reset())
    for _ in range(100 if options.get("sequential") else 15):
        actions = sample_action(plain)
        ours, theirs = native.step(actions), plain.step(actions)
        assert_same((ours[0], ours[2]), (theirs[0], theirs[2]))
        assert ours[1] == pytest.approx(theirs[1], abs=1e-4)


def test_the_compact_environment_takes_a_team():
    native = gym.make_vec("HRSPCompact-v0", 2, instance="team-2")
    plain = gym.make_vec("HRSPCompact-v0", 2, "sync", instance="team-2")
    assert_same(native.reset(seed=0), plain.reset(seed=0))
    for _ in range(20):
        actions = sample_action(plain)
        assert_same(native.step(actions), plain.step(actions))


def test_a_shared_policy_trains_over_team_sizes_and_is_scored_as_it_acts():
    stages = Curriculum([TeamGenerator(nurses=(1, 3))])
    room = {"max_nurses": 4, "max_wait_days": 7}
    venv = HRSPVecEnv(2, sequential=True, observation="features", curriculum=stages, **room)
    model = MaskablePPO(SharedPolicy, venv, n_steps=32, n_epochs=1, seed=0).learn(64)
    # After so little training it rejects everyone, so its preferences are turned round.
    model.policy.features_extractor.score[-1].weight.data *= -1
    policy = adapt(model, venv, "team")
    score = evaluate({"it": policy}, reference="it", episodes=2, days=12, warm_up_days=0)
    env, cost, day, over = CompactFeatures(sequential("team"), **room), 0, 0, False
    observation = env.reset(seed=episode_seeds(Purpose.EVALUATION, 0, 1)[0])[0]
    while not over:
        action = model.predict(observation, deterministic=True, action_masks=env.action_masks())[0]
        observation, _, _, over, info = env.step(action)
        cost, day = cost + 0.99**day * info["cost"], day + (info["discount"] < 1)
    assert score.policies["it"].values[0] == pytest.approx(cost)
    assert score.policies["it"].tour_hours > 0


def test_shares_add_up_and_even_out_the_load():
    rng = np.random.default_rng(0)
    for _ in range(10):
        team = random_team(rng)
        shares = shares_of(team, (0, 2))
        total = np.zeros(team.arrival_rate.shape)
        np.add.at(total, (shares.kind, shares.region), shares.share)
        assert set(total.round(9).ravel()) <= {0, 1} and shares.load[1] == 0
        assert (neighbours(team, shares).sum(axis=1) <= 1 + 1e-9).all()
    twins = dataclasses.replace(
        load_instance("base"), nurses=(Nurse(), Nurse(shift={"regular_hours": 4}))
    )
    shares = shares_of(twins, everyone(twins))
    assert shares.load @ [8, 4] == pytest.approx(8.5) and abs(np.diff(shares.load)) < 0.06
    assert neighbours(twins, shares) == pytest.approx(1 - np.eye(2))


def test_trimming_finds_a_roster_that_needs_a_swap():
    costs = {(0, 1, 2, 3): 9, (0, 1, 2): 7, (0, 1): 6, (0, 3): 5}
    assert trimmed((0, 1, 2, 3), [1, 2, 3], lambda roster: costs.get(roster, 8)) == (0, 3)
    assert trimmed((0, 1, 2, 3), [], lambda roster: costs.get(roster, 8)) == (0, 1, 2, 3)
