"""What only teams have. The rest is in `test_agencies.py`."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

import oracles
from cases import assert_same, line, service
from hrsp_gym import InputError, State, TeamGenerator, pettingzoo
from hrsp_gym.planning import apply_decision, observe, sample_next
from hrsp_gym.wrappers import ReplayArrivals, WorkloadShaping

PAIR = line(
    services=[service(), service(0.5, 2, 1)],
    demand={"daily_hours": 4},
    nurses=[{"reach_hours": 0.3, "employment_cost": 7}, {"depot": 2, "services": [2]}],
)


def test_states_of_a_team():
    pair = dataclasses.replace(PAIR, services=[service(), service(0.5, 2, 2)])
    env = gym.make("HRSPTeam-v0", instance=pair)
    x, y = np.zeros(env.observation_space["x"].shape, int), np.array([[1, 0], [0, 2]])
    x[0, 0, 0, 0, 0] = x[1, 0, 0, 1, 0] = 40
    assert_same(env.reset(options={"state": State(x, y)})[0], observe(pair, (x, y)))
    assert_same(observe(pair, (x, y))["x"], x)
    rng = np.random.default_rng(0)
    # Half go on: the first nurse's tomorrow, and the second's the day after.
    left = np.array([sample_next(pair, x, rng).x[[0, 1], [0, 1], 0, [0, 1], 1] for _ in range(300)])
    assert left.mean(axis=0) == pytest.approx([20, 20], abs=0.7)
    assert abs(np.corrcoef(left.T)[0, 1]) < 0.2
    x[0, 0, 0, 1, 0] = 1
    with pytest.raises(InputError, match=r"x\[0, 0, 0, 1, 0\] lies outside this nurse's"):
        env.reset(options={"state": (x, y)})
    with pytest.raises(InputError, match="must have shape"):
        env.reset(options={"state": (x[0], y)})


def test_shaping_by_hand():
    """The first nurse books two hours-long visits at most; the second does not cover that type."""
    env = WorkloadShaping(gym.make("HRSPTeam-v0", instance=PAIR))
    x, rewards = np.zeros(env.observation_space["x"].shape, int), []
    for choice in (0, 3, 2):
        env.reset(options={"state": (x, np.array([[1, 0], [0, 0]]))})
        rewards.append(env.step(np.pad([choice], (0, PAIR.max_referrals - 1)))[1])
    assert rewards[1] == rewards[0]
    assert rewards[2] - rewards[0] == pytest.approx(7.5 - 5 * 0.99 * (1 + 0.99 / 2) - 7)


def test_a_log_is_replayed(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("date,service,region,visits,ongoing\n2024-01-01,2,2,2,no\n2024-01-03,1,1,1,no\n")
    env = ReplayArrivals(gym.make("HRSPTeam-v0", instance=PAIR), log)
    assert env.reset(seed=0)[0]["y"].tolist() == [[0, 0], [0, 1]]
    after = env.step(np.full(PAIR.max_referrals, 3))[0]
    assert np.argwhere(after["x"]).tolist() == [[1, 1, 0, 1, 1]] and not after["y"].any()


def test_generated_teams_are_as_asked():
    def facts(count=12, **options):
        teams = list(map(TeamGenerator(**{"nurses": (6, 6)} | options), range(count)))
        parts = [gym.make("HRSPTeam-v0", instance=t).unwrapped.territories for t in teams]
        overlap = [
            sum(len(p.regions) for p in own) / t.area.regions
            for t, own in zip(teams, parts, strict=True)
        ]
        return teams, [nurse for team in teams for nurse in team.nurses], np.mean(overlap)

    teams, nurses, overlap = facts(
        overlap=(1, 1), specialists=0, part_timers=0, wages=(0, 0), load=(0.5, 0.5)
    )
    assert 1 <= overlap < 1.5 and {team.demand.daily_hours for team in teams} == {24}
    assert {(n.services, n.shift.regular_hours, n.employment_cost) for n in nurses} == {
        (None, 8, 0)
    }
    teams, nurses, overlap = facts(
        overlap=(4, 4), services=(3, 3), specialists=1, part_timers=1, wages=(0.5, 0.5), towns=0.5
    )
    assert 3.8 < overlap < 5.2 and {team.area.shape for team in teams} == {"matrix", "rectangular"}
    for nurse in nurses:
        assert len(nurse.services) < 3 and 4 <= nurse.shift.regular_hours <= 6
        assert 0.34 < nurse.employment_cost / (5 * nurse.shift.regular_hours) < 0.66
    assert TeamGenerator()(1) == TeamGenerator()(1) != TeamGenerator()(2)
    assert len(TeamGenerator(nurses=(100, 100), load=(2, 2))(0).nurses) == 100
    with pytest.raises(InputError, match=r"nurses must be \(low, high\)"):
        TeamGenerator(nurses=(3, 2))


def test_one_nurses_views_refuse_a_team_and_the_other_way_round():
    from hrsp_gym.wrappers import CompactFeatures

    for attempt, message in (
        (lambda: CompactFeatures(gym.make("HRSPTeam-v0", instance="tiny")), r"\[\[nurse"),
        (lambda: CompactFeatures(gym.make("HRSP-v0"), max_nurses=3), "for teams"),
        (lambda: CompactFeatures(gym.make("HRSPTeam-v0"), max_nurses=3), "max_nurses=4"),
        (
            lambda: apply_decision(
                PAIR,
                observe(PAIR, (np.zeros((2, 2, 2, 2, 2)), np.zeros((2, 2)))),
                [],
                diversion="agent",
            ),
            "one nurse",
        ),
    ):
        with pytest.raises(InputError, match=message):
            attempt()
    one = dataclasses.replace(PAIR, nurses=PAIR.nurses[:1])
    assert gym.make("HRSPTeam-v0").reset(options={"instance": one})[0]["x"].shape == (1, 2, 2, 1, 2)


def test_costs_masks_and_continuity_of_care():
    nurses = [
        {"reach_hours": 0.3, "employment_cost": 7},
        {"depot": 2, "services": [2], "shift": {"regular_hours": 2}},
    ]
    instance = line(
        services=[service(), service(0.5, 2, 1)], demand={"daily_hours": 4}, nurses=nurses
    )
    env, may = (
        gym.make("HRSPTeam-v0", instance=instance),
        [lambda k, l: l == 0, lambda k, l: k == 1],
    )
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(150):
        action, masks = env.action_space.sample(), env.unwrapped.action_masks().reshape(-1, 5)
        visits, patients, cost = (
            observation["x"][:, 0].sum(axis=-1),
            observation["x"].sum(axis=(1, 2, 3, 4)),
            0,
        )
        for (k, l), choice, mask in zip(
            oracles.referrals_of(observation["y"]), action, masks, strict=False
        ):
            assert list(mask) == [
                True,
                *(may[m](k, l) and day < 2 - k for m in (0, 1) for day in (0, 1)),
            ]
            m, day = divmod(choice - 1, 2)
            if choice == 0 or not may[m](k, l):
                cost += 5 * 1.5 * (1, 0.5)[k]
            else:
                patients[m] += 1
                visits[m, k * (m == 0), l] += day == 0 or k == 1
        for own, territory in zip(visits, env.unwrapped.territories, strict=True):
            cost += oracles.day_cost(
                territory.instance, own[: len(territory.services), : len(territory.regions)]
            )
        observation, reward, *_ = env.step(action)
        assert -reward == pytest.approx(cost + 7 * (patients[0] > 0))
        assert (observation["x"].sum(axis=(1, 2, 3, 4)) <= patients).all()


def test_the_named_team_overlaps():
    covers = np.array([t.covers for t in gym.make("HRSPTeam-v0").unwrapped.territories])
    assert len(covers) >= 3 and covers.sum(axis=0).max() >= 3 and covers.any(axis=0).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["team", "team-windows"])
def test_pettingzoo_api(name):
    parallel_api_test(pettingzoo.parallel_env(name, max_days=20), num_cycles=50)
    api_test(pettingzoo.env(name, max_days=20), num_cycles=30)
    parallel_seed_test(lambda: pettingzoo.parallel_env(name), num_cycles=10)
    assert pettingzoo.parallel_env(name).possible_agents == [f"nurse_{m}" for m in range(4)]


@pytest.mark.parametrize(("name", "bid", "bids"), [("team", 1, 5), ("team-windows", 7, 20)])
def test_pettingzoo_gives_a_referral_to_the_first_bidder_who_covers_it(name, bid, bids):
    zoo, team = pettingzoo.parallel_env(name), gym.make("HRSP-v0", instance=name)
    zoo.reset(seed=0), team.reset(seed=0)
    for _ in range(30):
        masks = team.unwrapped.action_masks().reshape(len(team.action_space.nvec), -1)[:, bid::bids]
        observation, reward, *_ = team.step((masks.argmax(axis=1) * bids + bid) * masks.any(axis=1))
        seen, rewards, *_ = zoo.step({agent: np.full(len(masks), bid) for agent in zoo.agents})
        assert set(rewards.values()) == {reward}
        assert_same([own["x"] for own in seen.values()], list(observation["x"]))
    assert observation["x"].any()
