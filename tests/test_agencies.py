"""One contract for the four kinds of agency: one nurse or a team, with windows or without."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import oracles
from cases import NAMED, assert_same, autoreset_keywords, random_agency
from hrsp_gym import Nurse, TeamGenerator, load_instance, sample_action
from hrsp_gym.baselines import Scorer, evaluate, make_policy
from hrsp_gym.baselines.bounds import lower_bound
from hrsp_gym.envs.autoreset import AutoresetMode
from hrsp_gym.envs.vector import HRSPVectorEnv
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.instances.problems import problem_of
from hrsp_gym.planning import apply_decision, observe
from hrsp_gym.process.spaces import booking_masks
from hrsp_gym.wrappers import CompactFeatures, FlatObservation, WarmStart

each_kind = pytest.mark.parametrize("kind", NAMED)
PRESETS = {"single": "HRSP-v0", "team": "HRSPTeam-v0", "windows": "HRSPWindows-v0"}


@each_kind
def test_it_passes_gymnasiums_checks(kind):
    env = gym.make("HRSP-v0", instance=NAMED[kind]).unwrapped
    check_env(env, skip_render_check=True)
    agency = env.instance
    axes = [count for count in (len(agency.nurses), len(agency.windows)) if count]
    assert problem_of(agency) == kind and list(env.observation_space["x"].shape[:-4]) == axes
    assert env.action_space.nvec[0] == 1 + np.prod(axes) * agency.wait_target_days.max()


@each_kind
def test_each_day_costs_what_brute_force_says_in_all_three_forms(kind):
    rng, diverted = np.random.default_rng(0), 0
    for seed in range(8):
        agency = random_agency(rng, kind)
        daily, stepwise = (gym.make(n, instance=agency) for n in ("HRSP-v0", "HRSPSequential-v0"))
        observation = daily.reset(seed=seed)[0]
        stepwise.reset(seed=seed), daily.action_space.seed(seed)
        for _ in range(10):
            action, masks = daily.action_space.sample(), daily.unwrapped.action_masks()
            x, cost, legal = oracles.agency_day(agency, observation, action)
            assert masks.reshape(len(action), -1)[: len(legal)].tolist() == legal
            schedule, day = apply_decision(agency, observation, action)
            observation, reward, *_ = daily.step(action)
            steps = [stepwise.step(choice) for choice in action[: len(legal) or 1]]
            assert [-reward, day.cost, -sum(s[1] for s in steps)] == pytest.approx([cost] * 3)
            assert_same((schedule, steps[-1][0]), (x, observation))
            hours = day.served.sum(axis=1) @ agency.visit_hours + day.travel_hours
            assert hours == pytest.approx(sum(one.tour_hours for one in day.nurses or [day]))
            diverted += day.diversion_hours > 0
    assert 0 < diverted < 80


def check_same_episodes(plain, special, axis):
    """`special` has one more axis in `x`, of length 1. Yield its environment after each day."""
    env, other = (
        gym.make(PRESETS.get(problem_of(i), "HRSP-v0"), instance=i) for i in (plain, special)
    )
    assert env.action_space == other.action_space
    env.reset(seed=2), other.reset(seed=2), env.action_space.seed(0)
    for _ in range(80):
        assert_same(other.unwrapped.action_masks(), env.unwrapped.action_masks())
        action = env.action_space.sample()
        seen, *rest = other.step(action)
        assert_same((seen | {"x": seen["x"].squeeze(axis)}, *rest), env.step(action))
        yield other.unwrapped


@pytest.mark.parametrize("name", ["base", "k2-07", "illustration", "windows", "windows-mornings"])
def test_a_team_of_one_is_the_single_nurse(name):
    alone = load_instance(name)
    team = dataclasses.replace(alone, nurses=(Nurse(),))
    assert len(list(check_same_episodes(alone, team, 0))) == 80
    scores = [evaluate("myopic", i, reference="myopic", episodes=3, days=80) for i in (team, alone)]
    assert scores[0].policies["myopic"].values == scores[1].policies["myopic"].values


@pytest.mark.parametrize("name", ["base", "k2-07", "team", "team-2"])
def test_one_window_over_the_whole_shift_gives_the_episodes_without_windows(name):
    plain = load_instance(name)
    longest = max((n.shift or plain.shift).longest_hours for n in plain.nurses or [Nurse()])
    timed = dataclasses.replace(plain, windows=[{"opens_hours": 0, "closes_hours": longest}])
    for env in check_same_episodes(plain, timed, -5):
        days = env.last_day if plain.nurses else [env.last_day]
        for day, own in zip(days, env.territories, strict=True):
            visits = day.visits.tolist()
            starts = oracles.timed_cost(own.instance, visits, range(len(visits)))[1]
            assert day.start_hours.tolist() == pytest.approx(starts)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    ("env_id", "options", "threads"),
    [
        ("HRSP-v0", {}, 1),
        ("HRSP-v0", {"instance": "k2-07", "diversion": "agent", "masks": "observation"}, 2),
        ("HRSP-v0", {"instance": "illustration", "masks": "info"}, 3),
        ("HRSPTeam-v0", {"masks": "info"}, 2),
        ("HRSPTeam-v0", {"instance": "tiny", "masks": "observation"}, 2),
        ("HRSPWindows-v0", {"instance": "windows-mornings", "masks": "info"}, 2),
        ("HRSP-v0", {"instance": "team-windows", "masks": "observation"}, 2),
    ],
)
def test_the_vector_matches_single_environments(mode, env_id, options, threads):
    options = {**options, "max_episode_steps": 25}
    native = gym.make_vec(env_id, 5, autoreset_mode=mode, threads=threads, **options)
    plain = gym.vector.SyncVectorEnv(
        [lambda: gym.make(env_id, **options)] * 5, **autoreset_keywords(mode)
    )
    assert isinstance(native, HRSPVectorEnv)
    assert native.observation_space == plain.observation_space
    assert native.action_space == plain.action_space
    assert_same(native.reset(seed=7), plain.reset(seed=7))
    plain.action_space.seed(0)
    for step in range(80):
        assert_same(native.action_masks(), np.stack(plain.call("action_masks")))
        assert_same(native.call("action_masks"), plain.call("action_masks"))
        actions = sample_action(plain) if step % 2 else plain.action_space.sample()
        result = native.step(actions)
        assert_same(result, plain.step(actions))
        assert result[0] in native.observation_space
        which = np.arange(5) < 2 if step == 10 else result[3] & (mode is AutoresetMode.DISABLED)
        # Gymnasium 1.0 cannot reset a part of its vector.
        if which.any() and autoreset_keywords(mode):
            assert_same(*(e.reset(options={"reset_mask": which.copy()}) for e in (native, plain)))


@each_kind
def test_a_copy_goes_on_alike_and_a_state_can_be_set(kind):
    env = gym.make("HRSP-v0", instance=NAMED[kind])
    env.reset(seed=0), env.action_space.seed(0)
    for _ in range(5):
        env.step(sample_action(env))
    twin, action = pickle.loads(pickle.dumps(env)), sample_action(env)
    assert_same(twin.step(action), result := env.step(action))
    seen = result[0]
    assert seen["x"].any()
    assert_same(twin.reset(options={"state": (seen["x"], seen["y"])})[0], seen)
    assert_same(observe(env.unwrapped.instance, (seen["x"], seen["y"])), seen)


@each_kind
def test_a_warm_start_is_the_policys_own_play_and_wrappers_keep_their_spaces(kind):
    myopic, plain = make_policy("myopic", NAMED[kind]), gym.make("HRSP-v0", instance=NAMED[kind])
    observation = plain.reset(seed=3)[0]
    for _ in range(6):
        observation = plain.step(myopic.predict(observation)[0])[0]
    for name in ("HRSP-v0", "HRSPSequential-v0"):
        env = gym.make(name, instance=NAMED[kind])
        warm = WarmStart(env, make_policy("myopic", env), 6).reset(seed=3)[0]
        assert warm["x"].any() and (name != "HRSP-v0" or (warm["x"] == observation["x"]).all())
        for wrapped in (FlatObservation(env), CompactFeatures(env)):
            wrapped.reset(seed=0)
            for _ in range(4):
                assert wrapped.step(sample_action(wrapped))[0] in wrapped.observation_space


@each_kind
@pytest.mark.parametrize("name", ["myopic", "alp", "alp-load", "random", "accept-all", "rollout"])
def test_every_baseline_books_only_what_is_allowed_and_in_several_calendars(name, kind):
    agency = load_instance("windows-mornings" if kind == "windows" else NAMED[kind])
    options = {"samples": 2, "days": 3, "candidates": 3} if name == "rollout" else {}
    batch = start_states(agency, range(12), make_policy("alp", agency), 25).observe()
    actions = make_policy(name, agency, **options).predict(batch)[0]
    legal = booking_masks(agency, batch["referrals"])
    assert np.take_along_axis(legal, actions[..., None], axis=2).all()
    calendars = set((actions[actions > 0] - 1) // agency.wait_target_days.max())
    assert len(calendars) == 1 if kind == "single" else len(calendars) > 1


@each_kind
def test_evaluate_and_a_scorer_agree_and_the_bound_lies_below_both(kind):
    protocol, agency = {"episodes": 3, "days": 30}, load_instance(NAMED[kind])
    policy, scorer = make_policy("alp-load", agency), Scorer(agency, reference="myopic", **protocol)
    env = scorer.make("HRSP-v0")
    while not scorer.done:
        observation, truncated = env.reset()[0], False
        while not truncated:
            observation, _, _, truncated, _ = env.step(policy.predict(observation)[0])
    scored = scorer.report("own").policies["own"]
    direct = evaluate(["alp-load", "reject-all"], agency, reference="myopic", **protocol).policies
    assert scored.values == direct["alp-load"].values
    assert 50 < scored.fairness.by_service[0].accepted_percent < 100
    assert direct["reject-all"].fairness.by_service[0].accepted_percent == 0
    report = lower_bound(agency, ["alp-load"], iterations=30, **protocol)
    assert 0 < report.bound < report.policies["alp-load"]["value"]


@each_kind
def test_a_day_is_drawn_and_told(kind):
    frames = {}
    for mode in ("rgb_array", "ansi"):
        env = gym.make("HRSP-v0", instance=NAMED[kind], render_mode=mode)
        observation, policy = env.reset(seed=0)[0], make_policy("myopic", env)
        first = env.render()
        for _ in range(8):
            observation = env.step(policy.predict(observation)[0])[0]
        frames[mode] = first, env.render()
    empty, busy = frames["rgb_array"]
    assert empty.shape == busy.shape and (empty != busy).any(axis=2).mean() > 0.005
    text = frames["ansi"][1]
    assert ("in window" in text) == ("windows" in kind)
    for m, nurse in enumerate(env.unwrapped.instance.nurses):
        assert (nurse.name or f"nurse {m + 1}") in text


def test_generated_teams_have_the_windows_that_are_asked_for():
    teams = list(map(TeamGenerator(nurses=(2, 4), windows=(2, 4), mornings=0.5), range(20)))
    assert {len(team.windows) for team in teams} == {2, 3, 4}
    assert any(service.windows for team in teams for service in team.services)
    for team in teams[:4]:
        found = evaluate("reject-all", team, reference="myopic", episodes=2, days=40).policies
        assert found["reject-all"].saving_percent < 0
