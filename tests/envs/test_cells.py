"""The `cells` observation and the nurses' own rewards, for every kind of agency."""

import copy
import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from cases import NAMED, assert_same, autoreset_keywords, line, random_agency
from hrsp_gym import InputError, InstanceGenerator, TeamGenerator, load_instance
from hrsp_gym.agents.suite import Trainer
from hrsp_gym.baselines import Scorer, evaluate, make_policy
from hrsp_gym.envs.autoreset import AutoresetMode
from hrsp_gym.wrappers import (
    CompactFeatures,
    Curriculum,
    CurriculumWrapper,
    OccupiedCells,
    ReplayArrivals,
    WarmStart,
    WorkloadShaping,
)

each_kind = pytest.mark.parametrize("kind", NAMED)
MIXED = [
    InstanceGenerator(rings=(1, 2), shortest_visit_hours=0.5),
    "windows",
    TeamGenerator(nurses=(2, 3)),
    TeamGenerator(nurses=(2, 2), windows=(3, 4)),
]


def make(instance, **options):
    return gym.make("HRSP-v0", instance=instance, observation="cells", **options)


@each_kind
def test_it_passes_gymnasiums_checks_and_survives_copying(kind):
    env = make(NAMED[kind], masks="observation", nurse_rewards=True)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    action = env.action_space.sample()
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert_same([twin.step(action) for twin in twins], [env.step(action)] * 2)


@each_kind
def test_it_lists_what_the_plain_observation_holds(kind):
    rng = np.random.default_rng(0)
    for seed in range(4):
        agency = random_agency(rng, kind)
        env, plain = make(agency), gym.make("HRSP-v0", instance=agency)
        wrapped = OccupiedCells(gym.make("HRSP-v0", instance=agency), agency=True)
        for one in (env, plain, wrapped):
            one.reset(seed=seed)
        assert env.action_space == plain.action_space
        env.action_space.seed(seed)
        for _ in range(25):
            action = env.action_space.sample()
            (seen, reward, *_), (state, same, *_) = env.step(action), plain.step(action)
            assert reward == same and seen in env.observation_space
            assert_same(seen, wrapped.step(action)[0])
            masks = plain.unwrapped.action_masks()
            assert_same(env.unwrapped.action_masks(), masks)

            nurses, windows = len(agency.nurses) or 1, len(agency.windows) or 1
            x, booked = state["x"].reshape(nurses, windows, *state["x"].shape[-4:]), Counter()
            for m, s, t, k, l, j in np.argwhere(x):
                own = plain.unwrapped.territories[m].instance
                place = np.float32([own.visit_hours[k], own.round_trip_hours[l] / 2])
                booked[m, s, t, j, *place] += x[m, s, t, k, l, j]
            listed = Counter()
            for row, nurse in zip(seen["cells"], seen["cell_nurses"], strict=True):
                listed[nurse, row[10] if agency.windows else 0, *row[[1, 2, 3, 7]]] += row[0]
            assert +listed == booked

            legal = masks.reshape(len(action), -1)[:, 1:].reshape(len(action), nurses, -1).any(2)
            for n in range(state["y"].sum()):
                takers = {int(row[1]) for row in seen["takers"][n] if row[0]}
                assert takers >= set(np.flatnonzero(legal[n]))
                assert agency.windows or len(takers) == legal[n].sum()
            assert seen["waiting"][:, 0].sum() == state["y"].sum()


def test_a_teams_rows_worked_by_hand():
    nurses = [
        {"depot": 1, "reach_hours": 0.1, "employment_cost": 3},
        {"depot": 2, "reach_hours": 9, "shift": {"regular_hours": 2, "overtime_hours": 1}},
    ]
    env = make(line(nurses=nurses), nurse_rewards=True)
    x = np.zeros(gym.make("HRSP-v0", instance=line(nurses=nurses)).observation_space["x"].shape)
    seen, _ = env.reset(options={"state": {"x": x, "y": [[1, 1]]}})
    assert seen["nurses"][:, 3:6].tolist() == [[3, 0, 3], [2, 1, 0]]
    assert seen["takers"][:2, :, :3].tolist() == [[[1, 0, 0], [1, 1, 0.25]], [[1, 1, 0], [0, 0, 0]]]
    assert seen["services"].tolist() == [[1, 1, 2, 1.5, 0.5]]
    assert seen["agency"] == pytest.approx([5, 0.99, 1, 2])
    # The second nurse takes the first region today: 1.5 hours of care, and half an hour's drive.
    action = np.zeros(env.action_space.shape, int)
    action[0] = 3
    _, reward, *_, info = env.step(action)
    assert info["nurse_rewards"] == pytest.approx([0, 7.5 - 0.05])
    assert reward == pytest.approx(-7.5 - 0.05)


def test_it_does_not_tell_where_referrals_arrive():
    first, second = (
        make(line(demand={"rates": rates})).reset(seed=0)[0] for rates in ([0.9, 0.1], [0.1, 0.9])
    )
    for name in ("nurses", "skills", "services", "agency", "constants"):
        assert first[name] == pytest.approx(second[name]) or name == "constants"
    # Released `constants` have the day's total demand, and the mean trip.
    assert first["constants"][:-1] == pytest.approx(second["constants"][:-1])


def test_its_size_follows_the_patients_and_not_the_map():
    small, large = (
        gym.spaces.flatdim(make(line(area=area, demand={"daily_hours": 3})).observation_space)
        for area in ({"shape": "circular", "rings": n, "diameter_hours": 1} for n in (3, 10))
    )
    assert small == large < 1000


@each_kind
@pytest.mark.parametrize("observation", ["plain", "cells"])
def test_the_nurses_rewards_add_up(kind, observation):
    agency = random_agency(np.random.default_rng(1), kind)
    options = {"instance": agency, "observation": observation, "nurse_rewards": True}
    env, plain = gym.make("HRSP-v0", **options), gym.make("HRSP-v0", instance=agency)
    env.reset(seed=0), env.action_space.seed(0)
    state = plain.reset(seed=0)[0]
    for _ in range(30):
        action = env.action_space.sample()
        care = state["y"].sum(axis=1) @ (agency.mean_visits * agency.visit_hours)
        (_, reward, *_, info), state = env.step(action), plain.step(action)[0]
        assert info["nurse_rewards"].shape == (len(agency.nurses) or 1,)
        assert info["nurse_rewards"].sum() == pytest.approx(reward + agency.costs.rejection * care)


@each_kind
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_matches_single_environments(kind, mode):
    options = {"instance": random_agency(np.random.default_rng(2), kind), "max_episode_steps": 5}
    options |= {"observation": "cells", "nurse_rewards": True, "masks": "info"}
    native = gym.make_vec("HRSP-v0", 3, autoreset_mode=mode, **options)
    singles = gym.make_vec("HRSP-v0", 3, "sync", autoreset_keywords(mode), **options)
    assert native.observation_space == singles.observation_space
    assert_same(native.reset(seed=4), singles.reset(seed=4))
    native.action_space.seed(0)
    for _ in range(5 if mode is AutoresetMode.DISABLED else 14):
        actions = native.action_space.sample()
        assert_same(native.step(actions), singles.step(actions))


def test_a_curriculum_sizes_the_spaces_for_every_kind_of_agency():
    curriculum = Curriculum(MIXED, revisit=0)
    env = CurriculumWrapper(make("tiny", nurse_rewards=True), curriculum)
    envs = gym.make_vec("HRSP-v0", 4, observation="cells", curriculum=curriculum, cohorts=2)
    for stage, (team, windows) in enumerate([(0, 0), (0, 1), (1, 0), (1, 1)]):
        env.set_stage(stage), envs.unwrapped.set_stage(stage)
        env.reset(seed=stage), envs.reset(seed=stage)
        drawn = [env.unwrapped.instance, *envs.call("instance")]
        assert {(bool(i.nurses), bool(i.windows)) for i in drawn} == {(team, windows)}
        for _ in range(15):
            assert env.step(env.action_space.sample())[0] in env.observation_space
            assert envs.step(envs.action_space.sample())[0] in envs.observation_space


@each_kind
def test_a_choice_in_wider_spaces_books_the_same_nurse_window_and_day(kind):
    agency = random_agency(np.random.default_rng(3), kind)
    wide = CurriculumWrapper(make(agency), Curriculum([agency, "team-windows", "team"]))
    plain = gym.make("HRSP-v0", instance=agency)
    seen, (state, _) = wide.reset(seed=0)[0], plain.reset(seed=0)
    shape = len(agency.nurses) or 1, len(agency.windows) or 1, agency.wait_target_days.max()
    room = len(seen["nurses"]), *seen["agency"][2:].astype(int)
    plain.action_space.seed(0)
    for _ in range(20):
        own, action = plain.action_space.sample(), np.zeros(wide.action_space.shape, int)
        choices = np.ravel_multi_index(np.unravel_index(np.maximum(own - 1, 0), shape), room)
        action[: len(own)] = (choices + 1) * (own > 0)
        assert wide.unwrapped.action_masks().sum() - plain.unwrapped.action_masks().sum() == (
            len(action) - len(own)
        )
        state, reward, *_ = plain.step(own)
        assert wide.step(action)[1] == reward
    assert_same(wide.unwrapped.simulator.observe()["x"][0], state["x"])


def test_older_wrappers_need_no_guessed_limits_either():
    curriculum = Curriculum(["tiny", InstanceGenerator(rings=(2, 3), varied=True)], revisit=0)
    for wrapper in (OccupiedCells, CompactFeatures):
        env = CurriculumWrapper(wrapper(gym.make("HRSP-v0", instance="tiny")), curriculum)
        env.set_stage(1)
        assert all(env.reset(seed=seed)[0] in env.observation_space for seed in range(8))


@each_kind
def test_a_scorer_and_a_trainer_show_it(kind):
    options = {"episodes": 2, "days": 8, "warm_up_days": 3, "reference": "myopic"}
    scorer = Scorer(NAMED[kind], **options)
    env = scorer.make(observation="cells")
    while not scorer.done:
        (seen, _), truncated = env.reset(), False
        assert seen["cells"][:, 0].any()
        while not truncated:
            seen, _, _, truncated, _ = env.step(np.zeros(env.action_space.shape, int))
    expected = evaluate("reject-all", NAMED[kind], **options).policies["reject-all"]
    assert scorer.report("mine").policies["mine"].saving_percent == expected.saving_percent
    assert Trainer(NAMED[kind]).make(observation="cells").observation_space == env.observation_space


def test_presets_and_warm_starts_take_it():
    for id in ("HRSPTeam-v0", "HRSPWindows-v0"):
        env, envs = gym.make(id, observation="cells"), gym.make_vec(id, 2, observation="cells")
        assert env.observation_space == envs.single_observation_space
    base = load_instance("base")
    warm, plain = (
        WarmStart(env, make_policy("myopic", base)) for env in (make(base), gym.make("HRSP-v0"))
    )
    assert warm.reset(seed=0)[0]["cells"][:, 0].sum() == plain.reset(seed=0)[0]["x"].sum() > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make("HRSP-v0", observation="cell"), "cells"),
        (lambda: gym.make_vec("HRSP-v0", 2, curriculum=Curriculum(["base", "team"])), "cells"),
        (lambda: gym.make_vec("HRSP-v0", 2).unwrapped.set_stage(0), "no curriculum"),
        (lambda: make("base").reset(options={"instance": "team"}), "Curriculum"),
        (lambda: WorkloadShaping(make("base")), "plain observation"),
    ],
)
def test_misuse_is_refused_with_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("is_wrapper", [False, True])
def test_a_surge_in_a_log_fits_into_the_cells(is_wrapper, tmp_path):
    rng = np.random.default_rng(0)
    rows = ["date,region,visits,ongoing"]
    for day in range(1, 29):
        rows += [f"2024-02-{day:02},{rng.integers(1, 25)},20,no" for _ in range(12)]
    (tmp_path / "log.csv").write_text("\n".join(rows))

    def replayed(**options):
        return ReplayArrivals(gym.make("HRSP-v0", **options), tmp_path / "log.csv")

    def play(env):
        steps = [env.reset(seed=0)]
        steps += [env.step(env.action_space.nvec - 1) for _ in range(28)]
        assert all(step[0] in env.observation_space for step in steps)
        return steps[-2][0]

    env = OccupiedCells(replayed()) if is_wrapper else replayed(observation="cells")
    crowded = play(replayed())
    usual = gym.make("HRSP-v0", observation="cells").observation_space["cells"].shape[0]
    assert play(env)["cells"][:, 0].sum() == crowded["x"].sum()
    assert np.count_nonzero(crowded["x"]) > usual
    assert make_policy("model-free", "base").predict(crowded)[0] in env.action_space
    with pytest.raises(InputError, match="larger max_cells"):
        play(replayed(observation="cells", max_cells=usual))
