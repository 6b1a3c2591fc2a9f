"""One agency behind Gymnasium's interface."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_choice, check_options
from ..instances import Instance, InstanceLike, load_instance
from ..observations.learner_views import env_view
from ..observations.views import View, first_of
from ..process.setting import checked_setting
from ..process.simulator import episode_key
from ..process.spaces import MASK, one_of, whole_numbers
from ..process.state import COST_PARTS, Day, State
from ..process.territories import Territory, territories
from ..rendering.scene import Scene, with_nurses
from ..rendering.text import describe
from ..support.arrays import Array, Observation
from ..support.meter import Meter
from .groups import group_enclosing_vector
from .transition import (
    Info,
    checked_days,
    idle_info,
    reward_attributes,
    simulator_for,
    spaces_of,
    starts_for,
    step_agencies,
)

RENDER_MODES = ["rgb_array", "human", "ansi"]
# The options of the compiled vector environment alone, and what stands for each in another.
_VECTOR_OPTIONS = {
    "curriculum": "pass a CurriculumWrapper among the wrappers",
    "start_states": "pass WarmStart among the wrappers",
    "autoreset_mode": "pass it in vector_kwargs",
    "copy": "pass it in vector_kwargs",
    "cohorts": "leave it out",
    "threads": "leave it out",
}


def _first_row(info: Info) -> dict[str, Any]:
    return {name: part[0] if part.ndim > 1 else part.item(0) for name, part in info.items()}


class HRSPEnv(gym.Env[Any, Any]):
    """What `gym.make` gives for every id: one agency, which decides a day or a referral a step.

    The plain observation has `x` (T, K, L, J), the booked patients; `y` (K, L), the new referrals;
    and `referrals` (N, 8), the same one in each row. The action has an entry for each row: 0
    rejects, and t books the first visit on day t, where 1 is today. The reward is minus the day's
    cost. Episodes never terminate, and are truncated after 365 days.

    With a team, `x` begins with an axis of M nurses, each in her own types and regions. With time
    windows, it has an axis of S windows after that. The choice (m·S + s)·W + t then books day t in
    window s of nurse m, where W is the longest wait-time target. A masked choice rejects.

    In `HRSPSequential-v0` the action is `Discrete`, and decides row 0 of `referrals`. The day's
    last decision also ends the day. A day without referrals takes one step, whose action is
    ignored. `info["discount"]` is the factor for what follows the step: 1 within a day, and the
    instance's discount across a night. `HRSPCompact-v0` is that with `observation="compact"`,
    `reward="shaped"`, `reward_scale=0.1` and `masks="info"`.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        render_mode: "rgb_array", "human", "ansi" or None.
        max_days: The number of days after which an episode is truncated. In `HRSP-v0`, whose steps
            are days, use Gymnasium's `max_episode_steps` instead.
        **options: The fields of the table below. Every way to make an environment takes them.

    | Option | Meaning |
    |---|---|
    | `observation` | "plain", the default. "cells" lists the patients, referrals and nurses in rows that mean the same on every instance. "flat" is the plain one as a vector. "features" has the hand-made features of `CompactFeatures`, and "compact" has those as a vector |
    | `reward` | "scalar", the default. "parts" is a vector that adds up to that: minus the costs of rejections, diversions, overtime, travel and wages. "shaped" is what `WorkloadShaping` gives |
    | `reward_scale` | A positive number that every reward is multiplied by |
    | `nurse_rewards` | Whether `info["nurse_rewards"]` has each nurse's own reward: the rejection cost of the patients whom she takes, less the cost of her day. It is shaped and scaled as the reward is |
    | `masks` | "info" or "observation" to have the flat int8 mask there, under "action_mask" |
    | `diversion` | "optimal" diverts at least cost. With "agent", K·L more entries of the action say how many of today's visits to divert. That is for whole days of one nurse without windows |
    | `strict_routing` | Whether a day that cannot be routed exactly raises `RoutingLimitError`. By default it gets the best route found, and `info["routing_gap"]` bounds what that cost |
    | `max_referrals`, `max_wait_days`, `max_nurses`, `max_windows` | What the spaces have room for, to use one model on several instances. Each defaults to what the instance needs |
    | `max_cells` | The number of rows for patients in "cells" |
    | `shape` | The (days, services, regions, visits) that a lone nurse's `x` is padded to |
    | `agency` | False leaves a lone nurse's "cells" without the keys that describe the agency, for saved models that were trained so |

    Attributes:
        instance: The problem.
        territories: For each nurse, her own `instance`, and her `services`, `regions` and `windows`
            as the agency counts them.
        reward_space: With `reward="parts"`, the space of the reward, as in MO-Gymnasium.
        reward_dim: The length of such a reward.

    Raises:
        InputError: If an argument is unknown or wrong.

    Examples:
        >>> import gymnasium as gym, hrsp_gym
        >>> env = gym.make("HRSP-v0", instance="k2-07")
        >>> obs, info = env.reset(seed=0)
        >>> obs, reward, terminated, truncated, info = env.step(hrsp_gym.sample_action(env))
        >>> obs["x"].shape, reward == -info["cost"]
        ((6, 2, 24, 18), True)
        >>> obs, info = gym.make("HRSPCompact-v0").reset(seed=0)
        >>> obs.shape, info["action_mask"].shape
        ((254,), (6,))
    """  # noqa: E501

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    # For an environment that the suite has handed out, what records its use.
    meter: Meter | None = None
    # Whether a reset has moved it to another instance.
    has_switched = False

    def __init__(
        self,
        instance: InstanceLike = "base",
        *,
        render_mode: str | None = None,
        max_days: int | None = None,
        **options: Any,
    ) -> None:
        group_enclosing_vector(options.pop("group_size", None))
        for name in options.keys() & _VECTOR_OPTIONS.keys():
            raise InputError(
                f"{name} is an option of the compiled vector environment. In another mode of "
                f"gym.make_vec, {_VECTOR_OPTIONS[name]}."
            )
        others = "render_mode", "max_days", "max_episode_steps"
        self.setting = checked_setting(self, instance, options, others)
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.max_days = checked_days(self.setting, max_days)
        self.view = env_view(self.setting)
        vars(self).update(reward_attributes(self.setting))
        self._viewer: Any = None
        self._is_started = False
        self._first_day = 0
        # The referrals, action and cost parts of the last finished day.
        self._finished: tuple[Array, Array, list[float]] | None = None
        self._use_instance(self.setting.instance)

    def _use_instance(self, instance: Instance) -> None:
        setting = self.setting._replace(instance=instance)
        self.simulator = simulator_for(setting, self.view, 1, logged=True)
        self.setting = setting
        self.observation_space, self.action_space = spaces_of(setting, self.view)

    def use_view(self, view: View) -> None:
        """Show the process through a view, whose spaces may have grown since it was made."""
        self.view = view
        self._use_instance(self.instance)

    @property
    def instance(self) -> Instance:
        return self.setting.instance

    @property
    def territories(self) -> tuple[Territory, ...]:
        return territories(self.instance)

    @property
    def days_elapsed(self) -> int:
        return self.simulator.day_of(0) - self._first_day

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode with no patients, and one day's referrals.

        Args:
            seed: Fixes all arrivals, and how many visits each patient will need.
            options: "state" starts from a `State` or a plain observation instead. "instance"
                switches to another instance and its spaces.

        Returns:
            The observation, and an `info` of zeros.
        """
        options = options or {}
        check_options(options, ("state", "instance"), "reset option")
        instance = load_instance(options.get("instance", self.instance))
        starts = None
        if "state" in options:
            setting = self.setting._replace(instance=instance)
            starts = starts_for(setting, self.view, [options["state"]])
        if instance != self.instance:
            self._use_instance(instance)
            self.has_switched = True
        super().reset(seed=seed)
        self.simulator.restart(np.ones(1, bool), np.array([episode_key(self.np_random)]), starts)
        self.begin_episode()
        return self.present()

    def begin_episode(self) -> None:
        """Count the days from the simulator's present state."""
        self._is_started = True
        self._first_day = self.simulator.day_of(0)
        self._finished = None
        self.begin_day()

    def begin_day(self) -> None:
        """Take note of the simulator's referrals, none of which is decided yet."""
        if self.setting.sequential:
            self._referrals: Array = self.simulator.referrals(0)
            self._choices: list[int] = []
            self._costs = np.zeros(len(COST_PARTS))
        if self.render_mode == "human":
            self.render()

    def present(self, info: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Return the current observation and `info`, by default that of a step without cost."""
        if info is None:
            info = _first_row(idle_info(self.setting, self.view, 1))
        if self.view:
            observation = first_of(self.view.show(self.simulator))
        else:
            observation = one_of(self.simulator.observe(), 0)
        self._add_mask(observation, info)
        return observation, info

    def _add_mask(self, observation: Observation, info: dict[str, Any]) -> None:
        """A view puts the mask into its observation by itself."""
        if self.setting.masks == "info":
            info[MASK] = self.action_masks().astype(np.int8)
        elif self.setting.masks and not self.view:
            observation[MASK] = self.action_masks().astype(np.int8)

    def action_masks(self) -> Array:
        """Return the legal values of each factor of the action, as sb3-contrib takes them."""
        masks = self.view.masks_of(self.simulator) if self.view else self.simulator.masks()
        return np.asarray(masks[0])

    def plain_action(self, action: Any) -> Array:
        """Return an action of this environment as the process takes it."""
        if self.view:
            return np.asarray(self.view.plain_actions(self.instance, [action], 1)[0])
        if self.setting.sequential:
            return whole_numbers(action, ())[None]
        return whole_numbers(action, self.simulator.sizes.shape)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Decide today's referrals, serve today's visits, and move to the next morning.

        Args:
            action: Whole numbers in `action_space`. Unused rows are ignored, and a day past a
                referral's target counts as the target.

        Returns:
            Gymnasium's five results. `info` has the true `cost`, the hours of its parts, and the
                `routing_gap`.

        Raises:
            InputError: If the action lies outside the space. Nothing changes then.
            RoutingLimitError: With `strict_routing`, if the day cannot be routed exactly. Nothing
                changes then either.
        """
        if not self._is_started:
            raise gym.error.ResetNeeded("call reset() before step()")
        setting = self.setting
        choices = self.plain_action(action)
        referrals = self._referrals if setting.sequential else self.simulator.referrals(0)
        if setting.nurse_rewards or setting.reward != "scalar":
            rewards, batch_info = step_agencies(self.simulator, setting, self.view, choices[None])
            reward = rewards[0] if setting.reward == "parts" else rewards.item(0)
            observation, info = self.present(_first_row(batch_info))
            costs = [info[name] for name in COST_PARTS]
        else:
            # The usual step is mostly Python's work, so it is spared the arrays of a batch.
            if self.view:
                costs = self.simulator.step(choices[None])[:, 0].tolist()
                observation = first_of(self.view.show(self.simulator))
            else:
                observation, costs = self.simulator.step_one(choices)
            reward = 0.0 - setting.reward_scale * costs[0]
            info = dict(zip(COST_PARTS, costs))  # noqa: B905 - for speed
            if setting.masks:
                self._add_mask(observation, info)
        if setting.sequential:
            day_over = self._note_choice(int(choices[0]), costs)
            info["discount"] = self.instance.costs.discount if day_over else 1.0
        else:
            self._finished = referrals, choices, costs
            if self.render_mode:
                self.begin_day()
        is_truncated = self.simulator.day_of(0) - self._first_day >= self.max_days
        return observation, reward, False, is_truncated, info

    def _note_choice(self, choice: int, costs: list[float]) -> bool:
        """Gather the steps of a day of single referrals, and return whether this one ended it."""
        self._choices.append(choice)
        self._costs += costs
        day_over = len(self._choices) >= len(self._referrals)
        if day_over:
            self._finished = self._referrals, np.array(self._choices), self._costs.tolist()
            self.begin_day()
        return day_over

    def show(self, observation: Observation) -> None:
        """Put the agency into the state of a plain observation, and keep its clock."""
        self.simulator.show(0, observation)
        self.begin_day()

    def state(self) -> State:
        """Return the present state under any observation, for `reset(options={"state": ...})`."""
        return self.simulator.states()[0]

    def plain_state(self) -> tuple[Instance, Observation]:
        """Return the instance, and the plain observation whatever this environment shows."""
        return self.instance, one_of(self.simulator.observe(), 0)

    def last_choices(self) -> tuple[Array, Array]:
        """Return the (type, region, ·) rows that the last step decided, and their choices."""
        if self.setting.sequential and self._choices:
            referrals = self._referrals[: len(self._choices)]
            choices = np.array(self._choices)
        else:
            assert self._finished
            referrals, action, _ = self._finished
            choices = action[: len(referrals)]
        if self.setting.sequential:
            return referrals[-1:], choices[-1:]
        return referrals, choices

    def last_action(self) -> Array:
        """Return all choices of the last finished day, as one daily action."""
        assert self._finished
        action = self._finished[1]
        return np.pad(action, (0, max(self.instance.max_referrals - len(action), 0)))

    def _last_record(self) -> Day | None:
        return self.simulator.last_day(*self._finished) if self._finished else None

    @property
    def last_day(self) -> Day | list[Day] | None:
        """The last finished day in full; None right after a reset.

        A team has a list of each nurse's, in her own indices. Rejections belong to no nurse.
        """
        day = self._last_record()
        return list(day.nurses) if day and day.nurses else day

    def show_wrappers(self, reader: Callable[[Any], Any]) -> Any:
        """Return `reader` of the outermost wrapper, in a worker process that is asked to call this.

        A worker forwards method calls only, and an environment does not know its wrappers. But
        the loop that makes the call holds them.
        """
        outermost: Any = self
        for value in list(inspect.stack(0)[1].frame.f_locals.values()):
            inner = value
            while isinstance(inner, gym.Wrapper) and inner is not outermost:
                inner = inner.env
            if inner is outermost:
                outermost = value
        return reader(outermost)

    def scene(self) -> Scene:
        """Return what a picture of the last finished day shows."""
        x = self.simulator.observe()["x"][0]
        whole = Scene(self.instance, self.days_elapsed, self._last_record(), x)
        return with_nurses(whole) if self.simulator.team else whole

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self.render_mode == "ansi":
            return describe(self.scene())
        from ..rendering.picture import Viewer, picture

        frame = picture([self.scene()])
        if self.render_mode == "rgb_array":
            return frame
        self._viewer = self._viewer or Viewer(self.metadata["render_fps"])
        return self._viewer.show(frame)

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}
