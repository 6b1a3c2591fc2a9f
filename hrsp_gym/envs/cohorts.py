"""A batch of agencies that is shown through a view, perhaps on several instances at once."""

import numpy as np

from ..errors import InputError
from ..features.views import View
from ..instances import Instance
from ..process import spaces
from ..process.dynamics import PARTS
from ..process.parts import cost_parts
from ..process.simulator import Simulator
from ..process.state import State
from ..support.arrays import Array, Observation
from ..support.threads import threads_for
from .crowding import warn_if_crowded


class _Cohort:
    """Neighbouring agencies that share an instance."""

    def __init__(self, envs: slice, simulator: Simulator, view: View) -> None:
        self.envs, self.simulator, instance = envs, simulator, simulator.instance
        self.choices = view.own_choices(instance, np.arange(view.choices))


class Cohorts:
    """It has the methods of a `Simulator` that a vector environment calls, in a view's spaces."""

    strict = False

    def __init__(
        self,
        view: View,
        instance: Instance,
        sizes: list[int],
        threads: int | None,
        billed: bool,
    ) -> None:
        self._view, self._threads, self._billed = view, threads, billed
        self.size, self.sizes = sum(sizes), np.full(view.rows, view.choices)
        self._fixed = {
            name: np.empty((self.size, *part.shape), np.float32)
            for name, part in view.fixed_parts(instance).items()
        }
        ends = np.cumsum([0, *sizes]).tolist()
        self._cohorts = [self._cohort(envs, instance) for envs in map(slice, ends, ends[1:])]
        self._numbers = np.repeat(np.arange(len(sizes)), sizes)

    def _cohort(self, envs: slice, instance: Instance) -> _Cohort:
        self._view.check(instance)
        warn_if_crowded(instance)
        size = envs.stop - envs.start
        threads = threads_for(size * spaces.calendar_count(instance), self._threads)
        for name, part in self._view.fixed_parts(instance).items():
            self._fixed[name][envs] = part
        simulator = Simulator(instance, size, threads=threads, billed=self._billed)
        return _Cohort(envs, simulator, self._view)

    def among(self, which: Array) -> list[int]:
        """Return the cohorts that these agencies make up."""
        if any(np.ptp(which[cohort.envs].astype(int)) for cohort in self._cohorts):
            raise InputError(
                "under a curriculum, the environments of a cohort share an instance, so a cohort "
                "is reset as a whole"
            )
        return sorted(set(self._numbers[which].tolist()))

    def switch(self, number: int, instance: Instance) -> None:
        """Move a cohort to another instance. Its agencies must then be reset."""
        self._cohorts[number] = self._cohort(self._cohorts[number].envs, instance)

    @property
    def instances(self) -> list[Instance]:
        """That of each agency."""
        return [self._cohorts[number].simulator.instance for number in self._numbers]

    @property
    def days(self) -> Array:
        return np.concatenate([cohort.simulator.days for cohort in self._cohorts])

    def reset(self, i: int, key: int, state: State | None = None) -> None:
        cohort = self._cohorts[self._numbers[i]]
        cohort.simulator.reset(i - cohort.envs.start, key, state)

    def buffers(self, size: int) -> Observation:
        return self._view.buffers(size)

    def observe(self, out: Observation | None = None) -> Observation:
        out = out or self.buffers(self.size)
        for name, part in self._fixed.items():
            out[name][:] = part
        for cohort in self._cohorts:
            self._view.write(cohort.simulator, out, cohort.envs)
        return out

    def step(
        self, actions: Array, out: Observation, active: Array, by_nurse: Array | None = None
    ) -> Array:
        if actions.min() < 0 or actions.max() >= self._view.choices:
            raise InputError(f"each entry of the action must lie from 0 to {self.sizes[0] - 1}")
        costs = np.empty((PARTS, self.size))
        for cohort in self._cohorts:
            simulator, envs = cohort.simulator, cohort.envs
            simulator.strict = self.strict
            own = cohort.choices[actions[envs, : len(simulator.sizes)]]
            rewards = None if by_nurse is None else by_nurse[envs]
            costs[:, envs] = simulator.step(own, None, active[envs], by_nurse=rewards)
        self.observe(out)
        return costs

    def cost_parts(self, costs: Array) -> Array:
        """Return (B, 5) the parts of what `step` gave, each at its own instance's prices."""
        return np.concatenate(
            [cost_parts(one.simulator.instance, costs[:, one.envs]) for one in self._cohorts]
        )

    def masks(self, observation: Observation | None = None) -> Array:
        return np.concatenate([self._view.masks_of(cohort.simulator) for cohort in self._cohorts])
