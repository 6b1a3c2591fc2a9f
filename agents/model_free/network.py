"""`AgencyNetwork`: a policy and a value for any agency, from the `cells` observation."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np
import torch
from torch import Tensor, nn

from hrsp_gym.cells import NurseColumn, as_batch
from hrsp_gym.errors import InputError, check_count
from hrsp_gym.process.spaces import MASK
from hrsp_gym.support.arrays import Array

from ..runs.weights import read_agent
from . import lists
from .calendars import Calendars, Footprints, summed
from .day import Choices, Day
from .inputs import check_action, check_observation, check_weights
from .prices import Prices, hour_price

F = TypeVar("F", bound=Callable[..., Any])


def _not_compiled(method: F) -> F:
    disable: Any = torch.compiler.disable
    return cast(F, disable(method))


class Decision(NamedTuple):
    """What `AgencyNetwork` returns for B agencies with N rows for referrals and M nurses.

    Values are in the units of the true reward. Unused rows and absent nurses have zeros.

    Args:
        action: (B, N) whole numbers in the environment's action space.
        log_prob: (B,) the log-probability of the whole action.
        entropy: (B,) the sum of the referrals' entropies, each given the choices before it.
        value: (B,) the state's value under the true reward.
        referral_log_probs: (B, N) the terms of `log_prob`.
        nurse_values: (B, M) the state's value under each nurse's own reward.
        nurse_rewards: (B, M) each nurse's predicted own reward today, given the action.
        nurse_futures: (B, M) her predicted discounted rewards from tomorrow on, given the action.
    """

    action: Tensor
    log_prob: Tensor
    entropy: Tensor
    value: Tensor
    referral_log_probs: Tensor
    nurse_values: Tensor
    nurse_rewards: Tensor
    nurse_futures: Tensor


class AgencyNetwork(nn.Module):
    """A policy and a value for any agency, in plain torch, on `observation="cells"`.

    It adds each nurse's patients up into a calendar of expected visits, and learns what a calendar
    will cost. A day's referrals are decided in turn. A booking's logit is the rejection cost that
    it saves, less what it adds to the price of the nurse's calendar, so each decision sees the
    earlier ones. No weight belongs to a nurse, a window, a region or a service type, and one
    `state_dict` serves every instance. It never makes an illegal choice.

    Args:
        hidden: The width of the layers that read the nurses' constants.
        beam_width: How many partial plans `predict` keeps when it looks for the action of the
            highest value. At 1, each referral gets its most likely choice.

    Raises:
        InputError: If an argument is not a positive whole number.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("HRSP-v0", 8, instance="team", observation="cells")
        >>> network, (observations, _) = AgencyNetwork(), envs.reset(seed=0)
        >>> decision = network(observations)
        >>> tuple(decision.log_prob.shape), decision.action.numpy() in envs.action_space
        ((8,), True)
    """

    def __init__(self, hidden: int = 64, beam_width: int = 1) -> None:
        super().__init__()
        check_count("hidden", hidden, most=4096)
        check_count("beam_width", beam_width, most=1024)
        self.footprints = Footprints()
        self.prices = Prices(hidden)
        self.beam_width = beam_width
        # A quarter of the logarithm of the logit for an hour gained.
        self.sharpness = nn.Parameter(torch.tensor(0.3))
        # The share of a referral's care that is held back: always, and for later referrals.
        self.reserve = nn.Parameter(torch.zeros(2))
        # How the gains from a day's referrals add up in the value.
        self.damping = nn.Parameter(torch.tensor([0.0, -0.6]))

    @classmethod
    def pretrained(cls) -> Self:
        """Return the network of the agent `model-free`, which acts in every agency.

        It was trained by TD learning to rank bookings, and not by policy gradient. Its values
        therefore lack a constant for each nurse, which fine-tuning has to learn first.
        """
        settings, weights = read_agent("model-free")
        with torch.random.fork_rng(devices=[]):
            network = cls(beam_width=settings.beam_width)
        network.load_state_dict(weights)
        return network

    # What lists patients and referrals has other sizes each day, so `torch.compile` skips it.
    @_not_compiled
    def _tensors(self, observation: Mapping[str, Any], masks: Any) -> dict[str, Tensor]:
        """Return the observation as a batch on the network's device, with the masks in it."""
        if self.reserve.dtype != torch.float32:
            raise InputError(
                f"AgencyNetwork computes in float32, and its weights are {self.reserve.dtype}"
            )
        if masks is not None:
            observation = {**observation, MASK: masks}
        seen = as_batch(observation, like=self.reserve)
        if not lists.has_fixed_sizes():
            check_weights(self)
            check_observation(seen)
        return seen

    def _without_autocast(self) -> AbstractContextManager[Any]:
        """Logits are small differences between large prices, which half precision would lose."""
        device = self.reserve.device.type
        if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
            return torch.autocast(device, enabled=False)
        return nullcontext()

    @_not_compiled
    def _day(self, seen: lists.Seen) -> tuple[Day, Tensor]:
        """Return the day, and (O,) what accepting each offer gains before its calendar's price."""
        day = Day(self.footprints, self.prices, seen, seen.get(MASK))
        crowding = (day.later_care() / 10).tanh()
        return day, day.care_of_offers() * (1 - self.reserve[0] - self.reserve[1] * crowding)

    def _logits(self, gains: Tensor) -> Tensor:
        # torch 2.7 cannot export the product of a number and a weight that has no axis.
        return gains * (4 * self.sharpness[None]).exp()

    def _decided(self, day: Day, worth: Tensor, deterministic: bool) -> tuple[Choices, Calendars]:
        def choose(gains: Tensor, _: slice) -> Tensor:
            if deterministic:
                return gains.argmax(dim=1)
            gumbel = -(-torch.rand_like(gains).clamp(min=1e-20).log()).log()
            return (self._logits(gains) + gumbel).argmax(dim=1)

        return day.decide(worth, choose)

    @_not_compiled
    def _chosen(
        self, seen: lists.Seen, day: Day, worth: Tensor, action: Any, deterministic: bool
    ) -> tuple[Choices, Calendars]:
        if action is not None:
            given = torch.as_tensor(action, device=worth.device)
            if not lists.has_fixed_sizes():
                check_action(seen, given)
            return day.replay(worth, day.chosen_in(given))
        choices, evening = self._decided(day, worth, deterministic)
        if torch.is_grad_enabled() and not lists.has_fixed_sizes():
            return day.replay(worth, choices.chosen)
        return choices, evening

    @_not_compiled
    def _expected_gains(self, day: Day) -> Tensor:
        """Return what each nurse expects from the day's referrals, whatever is then chosen."""
        with torch.no_grad():
            gains = day.all_gains(day.morning.of(day.offers.nurses), day.care_of_offers())
            expected = self._logits(gains).softmax(dim=1) * gains.clamp(min=-1e3)
            total = day.for_takers(day.by_taker(expected).sum(dim=2))
        return total * self.damping[0].exp() / (1 + total.abs() * (4 * self.damping[1]).exp())

    def forward(
        self,
        observation: Mapping[str, Any],
        action: Any = None,
        masks: Any = None,
        deterministic: bool = False,
    ) -> Decision:
        """Sample an action, or evaluate a given one.

        Args:
            observation: A batch of `cells` observations, as tensors or arrays. One observation
                counts as a batch of one.
            action: (B, N) actions to evaluate, as PPO's update needs. An illegal choice counts as
                the one that the environment makes of it.
            masks: The environment's flat masks, or stricter ones of your own. By default they are
                the observation's "action_mask", if it has one.
            deterministic: Whether each referral gets its most likely choice.

        Returns:
            A `Decision`, which is a named tuple of tensors.

        Raises:
            InputError: If the observation is not that of `cells` or is normalised, if an argument
                has the wrong shape, or if the weights hold NaN or are not float32.
        """
        with self._without_autocast():
            return self._decision(self._tensors(observation, masks), action, deterministic)

    def _decision(self, seen: lists.Seen, action: Any, deterministic: bool) -> Decision:
        day, worth = self._day(seen)
        choices, evening = self._chosen(seen, day, worth, action, deterministic)
        log_probs = self._logits(choices.gains).log_softmax(dim=1)
        referral_log_probs = day.by_row(log_probs.gather(1, choices.chosen[:, None])[:, 0])

        rows = seen["nurses"]
        price = hour_price(seen["agency"])[:, None]

        def by_nurse(values: Tensor) -> Tensor:
            values = summed(values, day.nurses.places, rows.shape[0] * rows.shape[1])
            return values.view(rows.shape[:2]) * rows[..., NurseColumn.PRESENT]

        layers = day.layers.of(day.nurses.distinct)
        booked_today, booked_later, _ = self.prices(layers, day.morning)
        values = by_nurse(layers.level + self._expected_gains(day) - booked_today - booked_later)
        today, coming, _ = self.prices(layers, evening)
        taken = day.for_winners(choices.chosen, day.care)
        wages = by_nurse(1.0 * (evening.patients > 0)) * rows[..., NurseColumn.WAGE]
        return Decision(
            action=day.action(choices.chosen),
            log_prob=referral_log_probs.sum(dim=1),
            entropy=day.by_row(-(log_probs.exp() * log_probs).sum(dim=1)).sum(dim=1),
            value=price[:, 0] * (values.sum(dim=1) - day.by_row(day.care).sum(dim=1)),
            referral_log_probs=referral_log_probs,
            nurse_values=price * values,
            nurse_rewards=price * by_nurse(taken - today) - wages,
            nurse_futures=price * by_nurse(layers.level - coming) + wages,
        )

    @torch.no_grad()
    def predict(
        self,
        observation: Mapping[str, Any],
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, None]:
        """Act, as a stable-baselines3 model does.

        Args:
            observation: One `cells` observation, or a batch.
            state: Not used.
            episode_start: Not used.
            deterministic: Whether to take the best action that the beam finds, or to sample one.
            action_masks: As `masks` in `forward`.

        Returns:
            The action or actions in the environment's own space, and None.

        Raises:
            InputError: If the observation is not that of `cells` or is normalised, if an argument
                has the wrong shape, or if the weights hold NaN or are not float32.
        """
        with self._without_autocast():
            action = self._best_or_sampled(self._tensors(observation, action_masks), deterministic)
        is_batch = np.ndim(observation["constants"]) > 1
        return (action if is_batch else action[0]).cpu().numpy().copy(), None

    def _best_or_sampled(self, seen: lists.Seen, deterministic: bool) -> Tensor:
        width = self.beam_width
        if deterministic and width > 1:
            copies = {key: part.repeat_interleave(width, 0) for key, part in seen.items()}
            day, worth = self._day(copies)
            return day.action(day.search(worth, width))[::width]
        day, worth = self._day(seen)
        return day.action(self._decided(day, worth, deterministic)[0].chosen)
