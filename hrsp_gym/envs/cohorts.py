"""The agencies of a vector environment, perhaps on several instances at once."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..instances import Instance
from ..observations.views import View
from ..process import spaces
from ..process.setting import Setting
from ..process.simulator import Simulator
from ..support.arrays import Array, Observation
from ..support.threads import threads_for
from .transition import Info, simulator_for, step_agencies


class Cohort(NamedTuple):
    """Neighbouring agencies that share an instance."""

    envs: slice
    simulator: Simulator
    # The instance's own choice for each of the view's.
    choices: Array | None


class Cohorts:
    """All agencies, in the spaces of a view. Without a view they are one cohort, shown as it is."""

    def __init__(
        self, setting: Setting, view: View | None, sizes: list[int], threads: int | None
    ) -> None:
        self._setting = setting
        self._view = view
        self._threads = threads
        self.size = sum(sizes)
        # The keys of the observation that change only with the instance.
        self._fixed: Observation = {}
        ends = np.cumsum([0, *sizes]).tolist()
        self.members = [self._cohort(envs, setting.instance) for envs in map(slice, ends, ends[1:])]
        self._numbers = np.repeat(np.arange(len(sizes)), sizes)
        self.factors = len(view.sizes if view else self.members[0].simulator.sizes)

    def _cohort(self, envs: slice, instance: Instance) -> Cohort:
        view = self._view
        size = envs.stop - envs.start
        threads = threads_for(size * spaces.calendar_count(instance), self._threads)
        setting = self._setting._replace(instance=instance)
        simulator = simulator_for(setting, view, size, threads=threads)
        if not view:
            return Cohort(envs, simulator, None)
        for name, part in view.fixed_parts(instance).items():
            if name not in self._fixed:
                self._fixed[name] = np.empty((self.size, *part.shape), part.dtype)
            self._fixed[name][envs] = part
        if view.diversion == "agent":
            return Cohort(envs, simulator, None)
        return Cohort(envs, simulator, view.own_choices(instance, np.arange(view.choices)))

    def among(self, which: Array) -> list[int]:
        """Return the numbers of the cohorts that these agencies make up."""
        if not np.array_equal(which, self.whole_cohorts(which)):
            raise InputError(
                "under a curriculum, the environments of a cohort share an instance, so a cohort "
                "is reset as a whole"
            )
        return sorted(set(self._numbers[which].tolist()))

    def whole_cohorts(self, which: Array) -> Array:
        """Return (B,) whether each agency is in a cohort with one of these."""
        return np.asarray(np.bincount(self._numbers, which)[self._numbers] > 0)

    def switch(self, number: int, instance: Instance) -> None:
        """Move a cohort to another instance. Its agencies must then be reset."""
        self.members[number] = self._cohort(self.members[number].envs, instance)

    @property
    def instances(self) -> list[Instance]:
        """Return the instance of each agency."""
        return [self.members[number].simulator.instance for number in self._numbers]

    @property
    def days(self) -> Array:
        """(B,) the days since each reset."""
        if len(self.members) == 1:
            return self.members[0].simulator.days
        return np.concatenate([cohort.simulator.days for cohort in self.members])

    def buffers(self) -> Observation:
        """Return room for the observations of all agencies."""
        return (self._view or self.members[0].simulator).buffers(self.size)

    def observe(self, out: Observation) -> None:
        """Write the observations, without their masks, into `buffers`."""
        if not self._view:
            self.members[0].simulator.observe(out)
            return
        for name, part in self._fixed.items():
            out[name][:] = part
        for cohort in self.members:
            self._view.write(cohort.simulator, out, cohort.envs)

    def plain_observations(self) -> list[Observation]:
        """Return the plain observation of each agency."""
        found = []
        for cohort in self.members:
            batch = cohort.simulator.observe()
            found += [spaces.one_of(batch, i) for i in range(cohort.simulator.size)]
        return found

    def step(self, actions: Array, out: Observation, active: Array) -> tuple[Array, Info]:
        """Move the `active` agencies, write all observations, and return rewards and `info`."""
        view = self._view
        if not view:
            simulator = self.members[0].simulator
            return step_agencies(simulator, self._setting, None, actions, out, active)
        if actions.min() < 0 or (actions >= view.sizes).any():
            raise InputError(f"the action lies outside {view.action_space}")
        results = []
        for envs, simulator, choices in self.members:
            plain = actions[envs]
            if choices is not None:
                plain = choices[plain[:, : len(simulator.sizes)]]
            results.append(step_agencies(simulator, self._setting, view, plain, None, active[envs]))
        self.observe(out)
        if len(results) == 1:
            return results[0]
        rewards, infos = zip(*results, strict=True)
        info = {name: np.concatenate([part[name] for part in infos]) for name in infos[0]}
        return np.concatenate(rewards), info

    def masks(self) -> Array:
        """Return (B, ·) the flat masks."""
        if not self._view:
            return self.members[0].simulator.masks()
        return np.concatenate([self._view.masks_of(cohort.simulator) for cohort in self.members])
