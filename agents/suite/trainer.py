"""Environments to train on, for an entry that learns on each test instance."""

from typing import Any

import gymnasium as gym

from hrsp_gym.envs.by_id import options_for
from hrsp_gym.instances import Instance, InstanceLike, load_instance
from hrsp_gym.support.meter import METER, counting_on

from .divisions import BUDGET_DAYS, BUDGET_SECONDS


class Trainer:
    """What a factory gets if its parameter is called `trainer`: one instance, and one seed.

    The suite counts the days of the environments from `make`, in any process, and of every other
    environment that the factory's own thread steps, such as `HRSPVecEnv(64, trainer.instance)`.
    Make one yourself to try a factory out.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        seed: The training seed. Pass it to your algorithm, so that its result can be replayed.

    Attributes:
        seed: As given. The suite's begin at 0.
        budget_days: The most days to simulate. A row that passes it is marked.
        budget_seconds: The most time that the factory should take. A row that passes it is marked
            too.

    Examples:
        >>> Trainer("k2-07").make("HRSPCompact-v0").unwrapped.instance.area.regions
        24
    """

    budget_days = BUDGET_DAYS
    budget_seconds = BUDGET_SECONDS

    def __init__(self, instance: InstanceLike = "base", seed: int = 0) -> None:
        self._instance = load_instance(instance)
        self.seed = seed
        self._meter = METER.get()

    @property
    def instance(self) -> Instance:
        """The problem. Once a factory has read it, its division is marked as its own word."""
        if self._meter:
            self._meter.note("instance")
        return self._instance

    def make(self, id: str = "HRSP-v0", **options: Any) -> gym.Env[Any, Any]:
        """An environment on the instance. Its patients are never those of the scored episodes.

        Args:
            id: Any of our environments' ids.
            **options: Those of `gym.make`, such as `masks` or `observation="cells"`.

        Returns:
            A Gymnasium environment.

        Raises:
            InputError: If the id or an option asks for another instance.
        """
        spec, options = options_for(self._instance, id, options, "Trainer")
        with counting_on(self._meter):
            env: Any = gym.make(spec, **options)
        env.unwrapped.meter = env.unwrapped.simulator.meter = self._meter
        return env  # type: ignore[no-any-return]
