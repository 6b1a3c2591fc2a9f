import numpy as np
import pytest

from cases import assert_same, line
from hrsp_gym import InputError
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.data import record_dataset
from hrsp_gym.support.seeds import Purpose, episode_seeds


@pytest.mark.parametrize(
    ("instance", "name"),
    [
        ("small", "alp"),
        (line(), "random"),
        ("team", "myopic"),
        ("windows", "myopic"),
        ("team-windows", "myopic"),
    ],
)
def test_minari_round_trip(instance, name, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    record_dataset("hrsp/test-v0", make_policy(name, instance), instance, episodes=2, days=15)
    dataset = minari.load_dataset("hrsp/test-v0")
    env = dataset.recover_environment()
    assert dataset.total_steps == 30
    for episode, meta in zip(dataset, dataset.storage.get_episode_metadata([0, 1]), strict=True):
        observation, _ = env.reset(seed=int(meta["seed"]))
        for t, action in enumerate(episode.actions):
            assert_same({k: v[t] for k, v in episode.observations.items()}, observation)
            assert_same(episode.infos["action_mask"][t], env.unwrapped.action_masks())
            observation, reward, _, truncated, _ = env.step(action)
            assert (reward, truncated) == (episode.rewards[t], episode.truncations[t])
        assert (episode.observations["x"].dtype, episode.infos["action_mask"].dtype) == (
            np.int16,
            bool,
        )
    with pytest.raises(InputError, match="exists already"):
        record_dataset("hrsp/test-v0", make_policy(name, instance), instance)


def test_flat_sequential_datasets_and_their_reference_scores(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    options = {"episodes": 20, "days": 40}
    daily = record_dataset("daily-v0", "alp", "small", **options)
    steps = record_dataset(
        "steps-v0", make_policy("alp", "small"), flat=True, sequential=True, **options
    )
    env = steps.recover_environment()
    assert_same(
        env.reset(seed=episode_seeds(Purpose.TRAINING, 0, 1)[0])[0], steps[0].observations[0]
    )
    for action, observation, reward in zip(
        steps[0].actions, steps[0].observations[1:], steps[0].rewards, strict=True
    ):
        assert_same(env.step(action)[:2], (observation, reward))
    returns = np.array([episode.rewards.sum() for episode in steps])
    assert returns == pytest.approx([episode.rewards.sum() for episode in daily])
    alp = evaluate("alp", "small", reference="alp", episodes=20, days=40, warm_up_days=0).policies[
        "alp"
    ]
    cost = 40 * (5 * alp.rejection_hours + 10 * alp.diversion_hours + 0.1 * alp.travel_hours)
    assert minari.get_normalized_score(steps, -cost) == pytest.approx(1)
    assert steps.storage.metadata["ref_min_score"] < -cost


@pytest.mark.parametrize("name", ["a/b-v0", "no-version", "x-v01", "../x-v0", None])
def test_a_bad_dataset_id_is_refused_before_recording(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    with pytest.raises(InputError, match="a dataset id looks like"):
        record_dataset(name, lambda observation: pytest.fail("recorded"))
