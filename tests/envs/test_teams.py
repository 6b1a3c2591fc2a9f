"""Teams in every form that one nurse has: vectors, states, planning, and one referral a step."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import oracles
from cases import assert_same, line, random_team, service
from hrsp_gym import InputError, RoutingLimitError, State, TeamGenerator, sample_action
from hrsp_gym.envs.team import HRSPTeamVectorEnv
from hrsp_gym.planning import apply_decision, observe, sample_next
from hrsp_gym.wrappers import ReplayArrivals, WarmStart, WorkloadShaping

PAIR = line(
    services=[service(), service(0.5, 2, 1)],
    demand={"daily_hours": 4},
    nurses=[{"reach_hours": 0.3, "employment_cost": 7}, {"depot": 2, "services": [2]}],
)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(("instance", "masks"), [("team", "info"), ("tiny", "observation")])
def test_the_vector_matches_single_environments(mode, instance, masks):
    options = {"instance": instance, "masks": masks, "max_episode_steps": 12}
    native = gym.make_vec("HRSPTeam-v0", 11, autoreset_mode=mode, threads=2, **options)
    plain = gym.vector.SyncVectorEnv(
        [lambda: gym.make("HRSPTeam-v0", **options)] * 11, autoreset_mode=mode
    )
    assert isinstance(native, HRSPTeamVectorEnv)
    assert native.observation_space == plain.observation_space
    assert_same(native.reset(seed=7), plain.reset(seed=7))
    plain.action_space.seed(0)
    for _ in range(30):
        actions = sample_action(plain)
        result = native.step(actions)
        assert_same(result, plain.step(actions))
        if mode is AutoresetMode.DISABLED and result[3].any():
            assert_same(native.reset(), plain.reset())


def test_each_day_costs_what_brute_force_says_in_all_three_forms():
    rng = np.random.default_rng(0)
    for seed in range(8):
        team = random_team(rng)
        daily, stepwise = (gym.make(n, instance=team) for n in ("HRSPTeam-v0", "HRSPSequential-v0"))
        observation, days = daily.reset(seed=seed)[0], team.wait_target_days.max()
        stepwise.reset(seed=seed), daily.action_space.seed(seed)
        for _ in range(10):
            action, x, cost = daily.action_space.sample(), observation["x"].astype(int), 0
            waiting = oracles.referrals_of(observation["y"])
            for (k, l), choice in zip(waiting, action, strict=False):
                m, wait = divmod(choice - 1, days)
                own = daily.unwrapped.territories[m]
                if choice and k in own.services and l in own.regions:
                    wait = min(wait, team.wait_target_days[k] - 1)
                    x[m, wait, list(own.services).index(k), list(own.regions).index(l), 0] += 1
                else:
                    cost += team.rejection_cost[k]
            for nurse, own, hers in zip(team.nurses, daily.unwrapped.territories, x, strict=True):
                today = hers[0, : len(own.services), : len(own.regions)].sum(axis=-1)
                cost += oracles.day_cost(own.instance, today) + nurse.employment_cost * hers.any()
            schedule, day = apply_decision(team, observation, action)
            observation, reward, *_ = daily.step(action)
            steps = [stepwise.step(choice) for choice in action[: len(waiting) or 1]]
            assert [-reward, day.cost, -sum(s[1] for s in steps)] == pytest.approx([cost] * 3)
            assert_same((schedule, steps[-1][0]), (x, observation))
            hours = day.served.sum(axis=1) @ team.visit_hours + day.travel_hours
            assert hours == pytest.approx(sum(one.tour_hours for one in day.nurses))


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


def test_a_copy_goes_on_alike():
    env = gym.make("HRSPTeam-v0")
    env.reset(seed=0)
    for _ in range(5):
        env.step(sample_action(env))
    twin, action = pickle.loads(pickle.dumps(env)), sample_action(env)
    assert_same(twin.step(action), env.step(action))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_day_that_one_nurse_cannot_route_changes_nothing_for_any():
    area = {"shape": "rectangular", "rows": 8, "columns": 8, "diameter_hours": 0.5}
    team = line(area=area, demand={"daily_hours": 6}, nurses=[{}, {}])
    env = gym.make("HRSPTeam-v0", instance=team).unwrapped
    x, y = np.zeros(env.observation_space["x"].shape, int), np.zeros((1, 64), int)
    x[1, 0, 0, :62, 0], y[0, 62:] = 1, 1
    before = env.reset(options={"state": (x, y)})[0]
    with pytest.raises(RoutingLimitError):
        env.step(np.pad([1, 3], (0, team.max_referrals - 2)))
    assert_same(env.present()[0], before)


def test_shaping_by_hand():
    """The first nurse books two hours-long visits at most; the second does not cover that type."""
    env = WorkloadShaping(gym.make("HRSPTeam-v0", instance=PAIR))
    x, rewards = np.zeros(env.observation_space["x"].shape, int), []
    for choice in (0, 3, 2):
        env.reset(options={"state": (x, np.array([[1, 0], [0, 0]]))})
        rewards.append(env.step(np.pad([choice], (0, PAIR.max_referrals - 1)))[1])
    assert rewards[1] == rewards[0]
    assert rewards[2] - rewards[0] == pytest.approx(7.5 - 5 * 0.99 * (1 + 0.99 / 2) - 7)


def test_warm_starts_and_replays(tmp_path):
    from hrsp_gym.baselines import make_policy

    myopic, plain = make_policy("myopic", "team"), gym.make("HRSPTeam-v0")
    observation = plain.reset(seed=3)[0]
    for _ in range(6):
        observation = plain.step(myopic.predict(observation)[0])[0]
    for name in ("HRSPTeam-v0", "HRSPSequential-v0"):
        env = gym.make(name, instance="team")
        warm = WarmStart(env, make_policy("myopic", env), 6).reset(seed=3)[0]
        assert warm["x"].any() and (name != "HRSPTeam-v0" or (warm["x"] == observation["x"]).all())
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


def test_one_nurses_forms_refuse_a_team_and_the_other_way_round():
    from hrsp_gym.wrappers import CompactFeatures, OccupiedCells

    for attempt, message in (
        (lambda: gym.make_vec("HRSP-v0", 2, instance="team"), "HRSPTeam-v0"),
        (lambda: gym.make("HRSP-v0").reset(options={"instance": "team"}), "HRSPTeam-v0"),
        (lambda: OccupiedCells(gym.make("HRSPTeam-v0")), "CompactFeatures"),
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
