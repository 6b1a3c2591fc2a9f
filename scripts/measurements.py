"""The measurements behind `hrsp bench`. Step rates are ratios to CartPole in the same run."""

import dataclasses
import importlib.util
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from hrsp_gym.agents.suite.retuning import TUNERS
from hrsp_gym.baselines.alp.policy import choice_costs
from hrsp_gym.baselines.alp.tuning import tune, tuned_alp
from hrsp_gym.baselines.names import make_policy
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.instances import (
    Area,
    Demand,
    Instance,
    InstanceGenerator,
    Nurse,
    TeamGenerator,
    load_instance,
)
from hrsp_gym.instances.named import circular_spec
from hrsp_gym.process.spaces import one_of
from hrsp_gym.support.threads import usable_cores

Row = dict[str, Any]
_PEAK = """
import json, re, sys
if sys.platform == "linux":
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
elif sys.platform == "darwin":
    import resource
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
else:
    peak = None
print(json.dumps([result, peak]))
"""
_FIRST_STEP = """
import time, gymnasium, hrsp_gym
town = hrsp_gym.InstanceGenerator(town_places=(44, 44))
env = gymnasium.make(%s)
env.reset(seed=0)
env.step(env.action_space.sample())
result = time.time()
"""


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine()
    )
    return f"{name}, {usable_cores()} cores, Python {platform.python_version()}"


def _in_fresh_process(code: str, **environment: str) -> tuple[Any, float | None]:
    """The code's `result`, and its peak memory in MB where the system tells it."""
    command = [sys.executable, "-c", code + _PEAK]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    result, peak = json.loads(done.stdout)
    return result, peak


def _rate(env: Any, actions: Any, seconds: float) -> float:
    """Days a second, resets included, after a warm-up that fills the calendar."""
    count = getattr(env, "num_envs", 0)
    env.reset(seed=0)
    for action in actions[:40]:
        if np.any(env.step(action)[2:4]):
            env.reset()
    steps = 0
    began = time.perf_counter()
    while (elapsed := time.perf_counter() - began) < seconds:
        for i in range(steps, steps + 20):
            _, _, terminated, truncated, _ = env.step(actions[i % len(actions)])
            if not count and (terminated or truncated):
                env.reset()
        steps += 20
    return steps * max(count, 1) / elapsed


def _actions(env: Any, accepted: float) -> Any:
    """Each referral is accepted with this chance, on a random day."""
    rng = np.random.default_rng(0)
    sizes = getattr(env, "single_action_space", env.action_space).nvec
    shape = (101, *env.action_space.shape)
    return rng.integers(1, sizes, shape) * (rng.random(shape) < accepted)


def town(places: int, heavy: bool = False, seed: int = 0) -> Instance:
    """A generated city with even demand; if `heavy`, short visits and thrice as much."""
    drawn = InstanceGenerator(town_places=(places, places), diameter_hours=(0.8, 0.8))(seed)
    kinds = [(1, 8, 0.25 if heavy else 0.5, 2), (3, 6, 0.25 if heavy else 0.75, 5)]
    spec = circular_spec(kinds, daily_hours=25.5 if heavy else 8.5)
    spec["area"] = drawn.area
    return Instance(**spec)


def on_grid(regions: int) -> Instance:
    """The base case on a larger area."""
    rows, columns = {60: (6, 10), 240: (15, 16)}[regions]
    area = Area(shape="rectangular", rows=rows, columns=columns, diameter_hours=0.7)
    return dataclasses.replace(load_instance("base"), area=area)


def team_of(nurses: int) -> Instance:
    """A generated team whose nurses are all alike."""
    return TeamGenerator(
        nurses=(nurses, nurses), overlap=(3, 3), services=(1, 1), load=(0.8, 0.8), part_timers=0
    )(1)


def step_rate(
    seconds: float,
    instance: str = "base",
    envs: int = 0,
    accepted: float = 0.75,
    regions: int = 0,
    demand: int = 1,
    places: int = 0,
    heavy: bool = False,
    observation: str = "plain",
) -> float:
    problem = town(places, heavy) if places else load_instance(instance)
    if regions:
        problem = dataclasses.replace(problem, area=on_grid(regions).area)
    if demand > 1:
        problem = dataclasses.replace(
            problem, demand=Demand(rates=(demand * problem.arrival_rate).tolist())
        )
    make = partial(gym.make_vec, num_envs=envs) if envs else gym.make
    env = make("HRSP-v0", instance=problem, observation=observation)
    return _rate(env, _actions(env, accepted), seconds)


def half_day_rate(seconds: float, regions: int) -> float:
    """Of a year of random actions, with two windows of four hours and quarter-hour visits."""
    problem = load_instance("windows-4h")
    services = [dataclasses.replace(problem.services[0], visit_hours=0.25)]
    grid = Area(shape="rectangular", rows=6, columns=6, diameter_hours=0.5)
    area = grid if regions == grid.regions else problem.area
    problem = dataclasses.replace(problem, services=tuple(services), area=area)
    env = gym.make("HRSP-v0", instance=problem, strict_routing=True)
    env.action_space.seed(0)
    year = [env.action_space.sample() for _ in range(365)]
    # The first days are played twice, so that compiling stays out of the time.
    for days in (year[:20], year):
        env.reset(seed=0)
        took = _timed(partial(list, map(env.step, days)))
    return len(year) / took


def team_rate(seconds: float, nurses: int = 0, envs: int = 0) -> float:
    """Of `team`, of `base` as a team of one, or of `team_of(nurses)`.

    Three referrals in four get a random legal booking, which is drawn before the clock starts.
    """
    team = load_instance("team")
    if nurses == 1:
        team = dataclasses.replace(load_instance("base"), nurses=(Nurse(),))
    elif nurses:
        team = team_of(nurses)
    make = partial(gym.make_vec, num_envs=envs) if envs else gym.make
    env: Any = make("HRSP-v0", instance=team)
    rng = np.random.default_rng(0)
    actions = []
    spent = 0.0
    steps = 0
    env.reset(seed=0)
    for _ in range(140):
        masks = env.unwrapped.action_masks().reshape(*env.action_space.shape, -1)
        chances = rng.random(masks.shape) * masks
        chances[..., 0] = rng.random(masks.shape[:-1]) < 0.25
        actions.append(chances.argmax(axis=-1))
        env.step(actions[-1])
    while spent < seconds:
        env.reset(seed=0)
        for day, action in enumerate(actions):
            began = time.perf_counter()
            env.step(action)
            spent += (time.perf_counter() - began) * (day >= 40)
        steps += 100
    return steps * max(envs, 1) / spent


def _cartpole(seconds: float) -> float:
    return _rate(
        gym.make("CartPole-v1"), np.random.default_rng(0).integers(2, size=101).tolist(), seconds
    )


def _timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _decisions(count: int) -> Iterator[Row]:
    from hrsp_gym.baselines.alp.mip import decision_mip

    base = load_instance("base")
    alp = make_policy("alp", "base")
    batch = start_states(base, range(count), alp, 30).observe()
    states = [one_of(batch, i) for i in range(count)]

    def each(policy: Any, repeats: int) -> float:
        policy.predict(states[0])
        return _timed(lambda: [policy.predict(state) for state in states * repeats]) / (
            count * repeats
        )

    costs = choice_costs(base, tuned_alp(base).parameters, tuned_alp(base).ties)
    decision_mip(base, states[0]["x"], states[0]["y"], costs)
    began = time.perf_counter()
    solving = sum(decision_mip(base, s["x"], s["y"], costs).solver_seconds for s in states) / count
    slow = (time.perf_counter() - began) / count
    fast = each(alp, 50)
    yield {
        "what": "ALP decision, compiled against MIP",
        "value": slow / fast,
        "unit": "× faster",
        "note": f"{1e6 * fast:.0f} µs; {1e3 * slow:.0f} ms, of which {1e3 * solving:.0f} in HiGHS",
    }
    yield {
        "what": "SB decision on base",
        "value": 1e3 * each(make_policy("sb", base), 2),
        "unit": "ms",
    }


def _learners() -> Iterator[Row]:
    code = (
        f"from {__name__} import load_instance, on_grid\n"
        "from hrsp_gym.scripts.agent_speeds import decision_seconds, rates\n"
        "areas = load_instance('base'), on_grid(240)\n"
        "result = rates(), {a.area.regions: decision_seconds(a, 'generalist-v2') for a in areas}"
    )
    rates, decisions = _in_fresh_process(code, OMP_NUM_THREADS="1")[0]
    stock = rates.pop("stock")
    for name, rate in rates.items():
        note = f"{rate:,.0f} against {stock:,.0f} days/s"
        yield {"what": f"training {name}", "value": rate / stock, "unit": "× stock", "note": note}
    for regions, seconds in decisions.items():
        what = f"generalist-v2 decision, {regions} regions"
        yield {"what": what, "value": 1e6 * seconds, "unit": "µs"}
    code = (
        f"from {__name__} import team_of\n"
        "from hrsp_gym.scripts.agent_speeds import decision_seconds\n"
        "result = {n: decision_seconds(team_of(n), 'model-free', 5, 2) for n in (5, 25, 100)}"
    )
    for nurses, seconds in _in_fresh_process(code, OMP_NUM_THREADS="1")[0].items():
        what = f"model-free decision, {nurses} nurses"
        yield {"what": what, "value": 1e3 * seconds / int(nurses), "unit": "ms a nurse"}


def measure(quick: bool = False) -> Iterator[Row]:
    """Rows of what, value, unit, and perhaps peak memory and a note."""
    seconds = 0.05 if quick else 1.0
    _cartpole(seconds)

    def relative(what: str, function: str = "step_rate", **case: Any) -> Row:
        # Three rounds, each beside CartPole, so that a busy moment spoils at most one ratio.
        code = (
            f"from {__name__} import {function}, _cartpole\n"
            f"result = [({function}({seconds}, **{case!r}), _cartpole({seconds / 3}))"
            " for _ in range(3)]"
        )
        rounds, peak = _in_fresh_process(code)
        rate, cartpole = sorted(rounds, key=lambda pair: pair[0] / pair[1])[1]
        return {
            "what": what,
            "value": rate / cartpole,
            "unit": "× CartPole",
            "peak_mb": peak,
            "note": f"{rate:,.0f} days/s",
        }

    yield {"what": "CartPole-v1", "value": _cartpole(seconds), "unit": "steps/s"}
    yield relative("HRSP-v0")
    yield relative("vector, 256 environments", envs=256)
    yield relative("HRSP-Large-v0", instance="illustration")
    yield relative("HRSP-v0, accepting everything", accepted=1)
    yield from _decisions(3 if quick else 100)
    tune(load_instance("small"))  # Compiling stays out of the times.
    for name in ["base"] if quick else ["base", "k10"]:
        yield {
            "what": f"tuning the ALP on {name}",
            "value": _timed(partial(tune, load_instance(name))),
            "unit": "s",
        }
    starts = {name: repr(name) for name in ("HRSP-v0", "HRSP-Large-v0")}
    starts["a town"] = "'HRSP-v0', instance=town(0)"
    for env_id, arguments in list(starts.items())[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as empty:
            folders = {} if quick else {"HRSP_CACHE_DIR": empty, "NUMBA_CACHE_DIR": empty}
            for cache in ["warm"] if quick else ["cold", "warm"]:
                began = time.time()
                stepped, peak = _in_fresh_process(_FIRST_STEP % arguments, **folders)
                yield {
                    "what": f"start to first step, {env_id}, {cache} cache",
                    "value": stepped - began,
                    "unit": "s",
                    "peak_mb": peak,
                }
    if quick:
        return
    yield from (relative(f"town of {n} places", places=n) for n in (44, 76, 400))
    yield relative("town of 44 places, heavy", places=44, heavy=True)
    TUNERS["alp"](town(30), True)
    for name, places in (("alp", 44), ("sb", 44), ("alp", 400)):
        took = _timed(partial(TUNERS[name], town(places), True))
        note = f"{took * _cartpole(seconds) / 1e6:.2g} million CartPole steps"
        yield {
            "what": f"tuning {name} on a town of {places}",
            "value": took,
            "unit": "s",
            "note": note,
        }
    if importlib.util.find_spec("sb3_contrib"):
        yield from _learners()
    yield relative("vector, 256 with cells", envs=256, observation="cells")
    yield relative("vector, 256, accepting everything", envs=256, accepted=1)
    yield from (relative(f"{n} regions", regions=n) for n in (60, 240))
    yield from (
        relative(f"service types: {name}", instance=name) for name in ("k2-07", "k4", "k6", "k10")
    )
    yield from (relative(f"demand × {n}", demand=n) for n in (2, 5, 10))
    yield from (relative(f"vector, {n:,} environments", envs=n) for n in (1, 16, 1024, 4096))
    yield relative("windows", instance="windows")
    yield relative("vector, 256 of windows", instance="windows", envs=256)
    yield relative("windows, 240 regions", instance="windows", regions=240)
    yield relative("windows, demand × 2", instance="windows", demand=2)
    yield from (relative(name, instance=name) for name in ("windows-4h", "windows-1h"))
    yield from (
        relative(f"half days of short visits, {n} regions", "half_day_rate", regions=n)
        for n in (24, 36)
    )
    yield relative("team", "team_rate")
    yield relative("vector, 256 of team", "team_rate", envs=256)
    yield from (relative(f"team of {n}", "team_rate", nurses=n) for n in (1, 5, 10, 20, 50, 100))
