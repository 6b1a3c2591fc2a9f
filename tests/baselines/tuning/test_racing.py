from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.tuning.racing import race


def test_the_race_finds_the_best():
    candidates = [
        make_policy(name, "base") for name in ("reject-all", "myopic", "alp", "accept-all")
    ]
    assert race(candidates[0].instance, candidates) == 2
