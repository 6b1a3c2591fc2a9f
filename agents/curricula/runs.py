"""One arm and one seed: train, and measure the gaps to the ALP on the way."""

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hrsp_gym.adapters.stack import read_stack
from hrsp_gym.adapters.trees import mapped
from hrsp_gym.errors import InputError
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.evaluation.statistics import paired_saving
from hrsp_gym.features.views import View
from hrsp_gym.instances import Instance
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.seeds import Purpose, episode_seeds, seeded_globals
from hrsp_gym.wrappers import Curriculum, adapt

from ..learning.learner import SimulatingLearner
from ..registry import ALGORITHMS
from ..sb3.learner import env_options, learn_until, recipe_model
from ..sb3.structured_policy import StructuredPolicy
from ..sb3.vec_env import HRSPVecEnv, room_for
from ..settings import TrainSettings
from ..threads import one_thread
from .ladder import Ladder
from .samplers import Sampler
from .scoring import reference

Factory = Callable[[HRSPVecEnv, int], Any]
# An instance is drawn for each episode, so episodes are short.
_EPISODE_DAYS = 60
_FACTORY_ENV = {
    "num_envs": 64,
    "sequential": True,
    "observation": "compact",
    "shaping": True,
    "reward_scale": 0.1,
    "threads": 1,
}


def in_lockstep(starts: Sequence[Simulator], model: Any, view: View, days: int) -> list[Array]:
    """What `play` gives for each, but with one call a day of a model that is slow to call."""
    simulators = [start.fork("optimal") for start in starts]
    totals, ends = [np.zeros(s.size) for s in starts], np.cumsum([s.size for s in starts])[:-1]
    for day in range(days):
        seen = [view.observe(s.instance, s.observe()) for s in simulators]
        actions = model.predict(
            mapped(lambda *parts: np.concatenate(parts), *seen), deterministic=True
        )[0]
        for s, own, total in zip(simulators, np.split(actions, ends), totals, strict=True):
            chosen = np.ascontiguousarray(view.plain_actions(s.instance, own, s.size))
            total += s.instance.costs.discount**day * s.step(chosen)[0]
    return totals


@dataclass(frozen=True)
class Design:
    """What all runs of a study share."""

    learner: TrainSettings | Factory
    env: dict[str, Any]
    ladder: Ladder
    tests: list[Instance]
    steps: int
    checkpoints: int
    protocol: Protocol


class _Trainee:
    """A recipe's learner or the user's model, on the instances of one sampler."""

    def __init__(self, design: Design, curriculum: Curriculum, seed: int) -> None:
        learner, self._total = design.learner, design.steps
        self._value = self._model = None
        if isinstance(learner, TrainSettings):
            learner = replace(
                learner, steps=design.steps, stages=(), stage_steps=(), promotion_gap=None
            )
            if issubclass(kind := ALGORITHMS[learner.algorithm].learner(), SimulatingLearner):
                self._value = kind(learner, seed, 0, curriculum)
                return
            # Padded, the flat observation is the plain one.
            learner = replace(learner, observation=learner.observation.replace("flat", "plain"))  # type: ignore[arg-type]
        options = (
            env_options(learner) if isinstance(learner, TrainSettings) else _FACTORY_ENV
        ) | design.env
        rng, ladder = np.random.default_rng(0), design.ladder
        drawn = [ladder.draw(rung, rng) for rung in range(len(ladder)) for _ in range(50)]
        room = room_for([*design.tests, *drawn], str(options["observation"]))
        env = HRSPVecEnv(**{"max_days": _EPISODE_DAYS} | room | options, curriculum=curriculum)
        factory = partial(recipe_model, learner) if isinstance(learner, TrainSettings) else learner
        self._model = factory(env, seed % 2**32)
        if not hasattr(self._model, "learn") or self._model.get_env().unwrapped is not env:
            raise InputError(
                "a factory must return a stable-baselines3 model on the env that it is given"
            )

    def train_until(self, steps: int) -> int:
        if self._value:
            self._value.train_until(steps)
            return int(self._value.steps)
        model: Any = self._model
        learn_until(model, steps, self._total)
        return int(model.num_timesteps)

    def costs(self, starts: Sequence[Simulator], days: int) -> list[Array]:
        model: Any = self._model
        if model and isinstance(model.policy, StructuredPolicy):
            stack = read_stack(model.get_env())
            if stack.view and not stack.unknown:
                return in_lockstep(starts, model, stack.view, days)
        policy_for = self._value.policy if self._value else partial(adapt, model, model.get_env())
        return [play(start, policy_for(start.instance), days)[1].values for start in starts]


def run(design: Design, arm: Sampler, number: int) -> dict[str, Any]:
    """At each checkpoint: the steps, the seconds of training, and the gap on each test instance."""
    seed, sampler = episode_seeds(Purpose.TRAINING, number, 1)[0], copy.deepcopy(arm)
    ladder, protocol = design.ladder, design.protocol
    curriculum = Curriculum([lambda key: sampler.draw(ladder, np.random.default_rng(key))])
    result: dict[str, list[Any]] = {"steps": [], "seconds": [], "gaps": []}
    began = time.thread_time()

    def gaps(instances: Sequence[Instance], purpose: Purpose = Purpose.SELECTION) -> Array:
        nonlocal began
        before = time.thread_time()
        starts, alp = zip(*(reference(i, purpose, protocol) for i in instances), strict=True)
        # The ALP's side is cached between runs, so it would make their times unequal.
        began += time.thread_time() - before
        pairs = zip(trainee.costs(starts, protocol.days), alp, strict=True)
        return np.array([paired_saving(*pair).mean for pair in pairs])

    with seeded_globals(seed % 2**32), one_thread():
        trainee = _Trainee(design, curriculum, seed)
        for checkpoint in range(1, design.checkpoints + 1):
            done = checkpoint / design.checkpoints
            result["steps"].append(trainee.train_until(round(done * design.steps)))
            result["seconds"].append(seconds := time.thread_time() - began)
            result["gaps"].append(gaps(design.tests, Purpose.EVALUATION).tolist())
            began = time.thread_time() - seconds
            if done < 1:
                sampler.update(ladder, done, gaps)
    return result
