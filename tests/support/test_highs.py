import highspy
import numpy as np

from hrsp_gym.baselines.alp_load.solvers import solve_rows
from hrsp_gym.support.highs import new_highs


def solve_random(highs, rng):
    count = 40
    columns = np.arange(count, dtype=np.int32)
    if not highs.getNumCol():
        highs.addVars(count, np.zeros(count), np.ones(count))
        for _ in range(count):
            highs.addRow(-np.inf, count / 8, count, columns, rng.random(count))
    highs.changeColsCost(count, columns, -rng.random(count))
    highs.run()
    return highs.modelStatusToString(highs.getModelStatus())


def test_a_time_limit_leaves_out_earlier_runs():
    highs, rng = new_highs(), np.random.default_rng(0)
    while highs.getRunTime() < 0.6:
        solve_random(highs, rng)
    highs.setOptionValue("time_limit", 0.5)
    assert solve_random(highs, rng) == "Optimal"


def test_the_users_thread_count_is_free_after_our_solve():
    highspy.Highs.resetGlobalScheduler(True)
    solve_rows(np.eye(3), np.ones(3), np.ones(3, bool))
    own = highspy.Highs()
    own.setOptionValue("output_flag", False)
    own.setOptionValue("threads", 3)
    status = solve_random(own, np.random.default_rng(0))
    highspy.Highs.resetGlobalScheduler(True)
    assert status == "Optimal"
