import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from hrsp_gym import load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp.tuning import tune
from hrsp_gym.baselines.scenario_based.tuning import tune_scenario_based
from hrsp_gym.baselines.tuning.halving import Trials
from hrsp_gym.evaluation.episodes import play, start_states


def test_shaped_costs_have_the_same_differences_and_less_noise():
    instance = load_instance("small")
    start = start_states(instance, range(300), make_policy("myopic", instance), 20)
    plain, shaped = (
        np.subtract(
            *(
                play(start, make_policy(name, instance), 700, shaped=shaped)[1].values
                for name in ("random", "alp")
            )
        )
        for shaped in (False, True)
    )
    assert abs((plain - shaped).mean()) < 3 * (plain - shaped).std() / 300**0.5 < plain.mean() / 10
    assert shaped.std() < plain.std()


def test_halving_finds_the_best():
    field = [
        make_policy(name, "base")
        for name in ("reject-all", "myopic", "random", "alp", "alp-paper", "accept-all")
    ]
    assert Trials(load_instance("base"), 8, 100).halve(field, 8) is field[3]


@pytest.mark.parametrize("name", ["base", "k2-07", "diameter-2"])
def test_quick_tuning_is_as_good_as_the_full_race(name):
    quick = tune(load_instance(name), quick=True)
    assert (
        evaluate({"quick": quick}, reference="alp", episodes=200).policies["quick"].saving_percent
        > -0.5
    )


def test_quick_tuning_of_sb_is_as_good():
    quick = tune_scenario_based(load_instance("small"), quick=True)
    report = evaluate({"quick": quick}, reference="sb", episodes=20, days=200)
    assert quick.scenarios == 100 and report.policies["quick"].saving_high > -0.5


def test_ctrl_c_stops_tuning_and_damages_nothing(tmp_path):
    code = f"""
import os, signal, hrsp_gym
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.scripts import measurements
# A shell starts its background jobs with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
town = measurements.town(30)
evaluate({{"alp": make_policy("alp", town, epsilon=0.1)}}, episodes=2, days=2)
os.environ["HRSP_CACHE_DIR"] = {str(tmp_path)!r}
print(flush=True)
make_policy("alp", town)
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        error = process.stderr.read().decode()
    assert error.endswith("KeyboardInterrupt\n") and "ignored" not in error
    assert not list(tmp_path.rglob("*.json"))
