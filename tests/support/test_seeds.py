import dataclasses
import itertools
from functools import partial

from hrsp_gym import Nurse, load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.seeds import Purpose, episode_seeds


def test_purposes_never_share_a_seed():
    streams = [episode_seeds(purpose, 0, 1000) for purpose in Purpose]
    assert all(max(low) < min(high) for low, high in itertools.pairwise(streams))
    assert streams[0][:10] == episode_seeds(Purpose.EVALUATION, 0, 10)


def test_tuning_and_selection_never_meet_the_evaluation_seeds(monkeypatch):
    """The real callers are watched, wherever they take their seeds from."""
    from hrsp_gym.agents.runs.selection import reference, stage_gap
    from hrsp_gym.baselines.alp.staffing import appoint
    from hrsp_gym.baselines.alp.tuning import tune
    from hrsp_gym.baselines.scenario_based.tuning import tune_scenario_based
    from hrsp_gym.wrappers import Curriculum

    keys, reset, tiny = [], Simulator.reset, load_instance("tiny")
    monkeypatch.setattr(
        Simulator, "reset", lambda s, i, key, *a: keys.append(key) or reset(s, i, key, *a)
    )

    def met(work):
        keys.clear()
        work()
        assert keys
        return set(keys)

    team = dataclasses.replace(tiny, nurses=(Nurse(employment_cost=0.123),))
    evaluation = met(
        lambda: [
            evaluate("alp", tiny, reference="alp", episodes=300, days=1, seed=s) for s in (0, 1)
        ]
    )
    tuning = [
        met(partial(tuner, tiny))
        for tuner in (tune, partial(tune, quick=True), tune_scenario_based)
    ]
    tuning = set.union(*tuning, met(lambda: appoint(team, "symmetric")))
    myopic = partial(make_policy, "myopic")
    reference.cache_clear()
    selection = met(lambda: stage_gap(myopic, Curriculum([tiny]), 0, 20))
    assert not (evaluation & tuning or evaluation & selection or tuning & selection)
    drawn = []
    stage_gap(myopic, Curriculum([lambda seed: drawn.append(seed) or tiny]), 0, 2)
    assert {seed >> 60 for seed in drawn} == {Purpose.SELECTION}
