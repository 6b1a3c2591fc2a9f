"""A generic network for the `cells` observation, made of sums over sets (Zaheer et al., 2017).

`hrsp examples` copies this file, so that you can change it and pass it to `ppo.py --network`.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from hrsp_gym import cells
from hrsp_gym.cells import AgencyColumn, CellColumn, NurseColumn

DAYS = 16  # each has an input of its own, and later days share the last
MOST_WINDOWS = 8
ILLEGAL = -1e9


class Output(NamedTuple):
    """What `ppo.py` and `AgencyPolicy` ask of a network, for B agencies, N rows and M nurses."""

    action: Tensor  # (B, N)
    referral_log_probs: Tensor  # (B, N)
    entropy: Tensor  # (B,)
    nurse_values: Tensor  # (B, M)


def summed(values: Tensor, places: Tensor, count: int) -> Tensor:
    """Return for each of so many places the sum of the values that belong to it."""
    return values.new_zeros(count, *values.shape[1:]).index_add_(0, places, values)


def summed_between(values: Tensor, keys: Tensor, starts: Tensor, ends: Tensor) -> Tensor:
    """Return for each start and end the sum of the values with start <= key < end."""
    keys, order = keys.sort()
    values = values.index_select(0, order)
    totals = torch.cat([values.new_zeros(1, *values.shape[1:]), values.cumsum(0)])
    before = totals.index_select(0, torch.searchsorted(keys, starts))
    return totals.index_select(0, torch.searchsorted(keys, ends)) - before


class SetNetwork(nn.Module):
    """A policy and a value for any agency, which knows nothing of forecasts or routes.

    A small MLP embeds each row of `cells`, and the embeddings are summed for each nurse. A
    booking's logit is a learned worth of its row, plus a learned price of the nurse's sum, less
    that price with the row added. Referrals are decided in turn, so each sees the bookings before
    it. With time windows a nurse has a sum for each, in which nearer windows weigh more.

    Args:
        hidden: The width of the embeddings.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("HRSP-v0", 8, instance="team", observation="cells")
        >>> output = SetNetwork()(envs.reset(seed=0)[0])
        >>> output.action.numpy() in envs.action_space, tuple(output.nurse_values.shape)
        (True, (8, 4))
    """

    def __init__(self, hidden: int = 64) -> None:
        super().__init__()
        self.row = nn.Linear(8 + DAYS, hidden)
        self.patient = nn.Linear(hidden, hidden, bias=False)
        self.referral = nn.Linear(hidden, hidden, bias=False)
        self.nurse = nn.Linear(len(NurseColumn) + len(cells.ConstantColumn) + 3, hidden)
        # Each unit's weight for patients from two windows earlier to two windows later.
        self.nearness = nn.Parameter(torch.ones(5, hidden))
        self.worth = nn.Linear(hidden, 1 + MOST_WINDOWS)  # in any window, and in each
        self.price = nn.Linear(hidden, 1, bias=False)
        self.value = nn.Linear(hidden, 1)
        with torch.no_grad():
            # Units begin as specialists: in days or in places, and in one window or in several.
            self.row.weight[0::2, 8:].normal_(std=0.5)
            self.row.weight[1::2, 6:8].normal_(std=3)
            self.row.bias[1::2] -= 3
            self.patient.weight.mul_(0.5).add_(3 * torch.eye(hidden))
            self.nearness[[0, 4], hidden // 3 :] = 0
            self.nearness[[1, 3], 2 * hidden // 3 :] = 0

    def features(self, rows: Tensor) -> Tensor:
        """Return the hidden layer of the MLP, from inputs that are centred on 0.

        Args:
            rows: Rows of `cells` or of the bookings, with the columns on the last axis.
        """
        scaled = cells.scaled("cells", rows)
        facts = scaled[..., CellColumn.DONE : CellColumn.EAST] - 0.8
        place = scaled[..., CellColumn.EAST : CellColumn.WINDOW]
        day = rows[..., CellColumn.DAY, None].clamp(max=DAYS - 1)
        is_day = day == torch.arange(DAYS, device=rows.device)
        return silu(self.row(torch.cat([facts, place, is_day], dim=-1)))

    def _morning(self, seen: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return (B·M, S, hidden) the nurses' sums, and (S, S, hidden) the windows' weights."""
        size, nurses, _ = seen["nurses"].shape
        windows = seen.get("windows", seen["nurses"].new_zeros(size, 1, 3))
        count = windows.shape[1]
        numbers = torch.arange(count, device=windows.device)
        nearness = self.nearness[(numbers[:, None] - numbers).clamp(-2, 2) + 2]

        env, row = seen["cells"][..., CellColumn.COUNT].nonzero(as_tuple=True)
        rows = seen["cells"][env, row]
        window = rows[:, CellColumn.WINDOW].long() if "windows" in seen else 0
        calendar = (env * nurses + seen["cell_nurses"][env, row].long()) * count + window
        features = rows[:, CellColumn.COUNT, None] * self.features(rows)
        sums = self.patient(summed(features, calendar, size * nurses * count)) / 4
        sums = (sums.unflatten(0, (-1, count, 1)) * nearness).sum(dim=1)

        parts = (
            cells.scaled("nurses", seen["nurses"])[:, :, None],
            cells.scaled("constants", seen["constants"])[:, None, None],
            cells.scaled("windows", windows)[:, None],
        )
        constants = torch.cat([part.expand(size, nurses, count, -1) for part in parts], dim=3)
        return sums + self.nurse(constants.flatten(0, 1)), nearness

    def forward(self, observation: Any, action: Any = None, deterministic: bool = False) -> Output:
        """Sample an action, or evaluate a given one.

        Args:
            observation: A batch of `cells` observations, as tensors or arrays.
            action: (B, N) legal actions to evaluate, as PPO's update needs.
            deterministic: Whether to accept each referral that is more likely accepted than not,
                with its most likely booking.

        Returns:
            An `Output`. Values are in the units of the cost, and unused rows have zeros.
        """
        seen = cells.as_batch(observation, like=self.nearness)
        size, turns = seen["waiting"].shape[:2]
        sums, nearness = self._morning(seen)
        offers = Offers(self, seen, nearness)

        present = seen["nurses"][..., NurseColumn.PRESENT]
        morning = sums + summed(offers.waiting, offers.nurse, len(sums))[:, None]
        hours = 4 * self.value(silu(morning)).mean(dim=1).view_as(present) * present
        price = seen["agency"][:, AgencyColumn.REJECTION, None]

        if action is None:
            choices, logs = offers.decide(sums, deterministic)
        else:
            choices, logs = offers.replay(sums, torch.as_tensor(action, device=sums.device))
        places = offers.env * turns + offers.turn
        return Output(
            summed(offers.actions.gather(1, choices[:, None]), places, size * turns).view(size, -1),
            summed(logs.gather(1, choices[:, None]), places, size * turns).view(size, -1),
            summed(-(logs.exp() * logs).sum(dim=1), offers.env, size),
            torch.where(price > 0, price, 1) * hours,
        )

    @torch.no_grad()
    def predict(self, observation: Any, deterministic: bool = True) -> tuple[Any, None]:
        """Return the action for one observation or a batch, and None, as in stable-baselines3.

        Args:
            observation: One `cells` observation, or a batch.
            deterministic: As in `forward`.
        """
        action = self(observation, deterministic=deterministic).action
        return action.view(observation["waiting"].shape[:-1]).cpu().numpy(), None


class Offers:
    """Each pair of one of the day's R referrals and a nurse who may take it, turn by turn.

    A referral's choice is 0 to reject it, or 1 plus one of its slots in `cells.bookings`.
    """

    def __init__(self, network: SetNetwork, seen: dict[str, Tensor], nearness: Tensor) -> None:
        self.price = network.price
        self.nearness = nearness
        _, turns, self.takers, _ = seen["takers"].shape
        self.turn, self.env = seen["waiting"][..., CellColumn.COUNT].T.nonzero(as_tuple=True)
        options = cells.bookings(seen, (self.env, self.turn))
        self.actions = pad(options.action, (1, 0))
        # A rejection that a mask forbids is still better than a booking that is not legal.
        must_accept = ~cells.may_reject(seen)[self.env, self.turn, None]
        self.barred = torch.cat([ILLEGAL / 2 * must_accept, ILLEGAL * ~options.legal], dim=1)

        rows, nurse, _, legal = (field.unflatten(1, (self.takers, -1)) for field in options)
        self.referral, self.taker = legal.any(dim=2).nonzero(as_tuple=True)
        self.slots = legal.shape[2]
        self.days = self.slots // len(nearness)
        self.nurse = self.env[self.referral] * seen["nurses"].shape[1]
        self.nurse += nurse[self.referral, self.taker, 0]
        self.first_key = self.nurse * turns
        self.key = self.first_key + self.turn[self.referral]

        features = network.features(rows[self.referral, self.taker, : self.days])
        self.added = features @ (network.patient.weight.T / 4)
        # Each window's weights are added to the common ones first, which spares a wide product.
        weight, bias = (
            part[:1] + part[1 : 1 + len(nearness)] for part in network.worth.parameters()
        )
        self.worth = nn.functional.linear(features, weight, bias).mT
        # A nurse's sum also has the referrals that still wait for her.
        self.waiting = network.referral(features[:, 0]) / 4
        self.later = summed_between(self.waiting, self.key, self.key + 1, self.first_key + turns)

    def log_probs(self, sums: Tensor, offers: slice, referrals: slice) -> Tensor:
        """Return those of these referrals' choices, from a nurse's sums for each offer."""
        before = sums + self.later[offers, None]
        after = before[:, :, None] + self.added[offers, None]
        gains = self.worth[offers] + self.price(silu(before)) - self.price(silu(after))[..., 0]
        barred = self.barred[referrals]
        places = (self.referral[offers] - referrals.start) * self.takers + self.taker[offers]
        gains = summed(gains, places, len(barred) * self.takers).view_as(barred[:, 1:])
        return (pad(3 * gains, (1, 0)) + barred).log_softmax(dim=1)

    def booked(self, choices: Tensor, offers: slice) -> tuple[Tensor, Tensor]:
        """Return those of these offers that win, and what each adds to her nurse's sums."""
        slot = choices[self.referral[offers]] - 1 - self.taker[offers] * self.slots
        winners = ((slot >= 0) & (slot < self.slots)).nonzero()[:, 0]
        slot = slot[winners]
        winners = winners + offers.start
        added = self.added.flatten(0, 1).index_select(0, winners * self.days + slot % self.days)
        return winners, added[:, None] * self.nearness.index_select(0, slot // self.days)

    def decide(self, sums: Tensor, deterministic: bool) -> tuple[Tensor, Tensor]:
        """Return (R,) choices that are made in turn, and the log-probabilities of all."""
        choices = torch.zeros_like(self.turn)
        logs = torch.zeros_like(self.barred)
        counts = self.turn.bincount().tolist()
        offer_counts = self.turn[self.referral].bincount(minlength=len(counts)).tolist()
        referrals = offers = slice(0, 0)
        sums = sums.clone()
        for count, offer_count in zip(counts, offer_counts, strict=True):
            referrals = slice(referrals.stop, referrals.stop + count)
            offers = slice(offers.stop, offers.stop + offer_count)
            found = self.log_probs(sums.index_select(0, self.nurse[offers]), offers, referrals)
            logs[referrals] = found
            if deterministic:
                choices[referrals] = (found[:, 0].exp() < 0.5) * (1 + found[:, 1:].argmax(dim=1))
            else:
                choices[referrals] = torch.multinomial(found.exp(), 1)[:, 0]
            winners, added = self.booked(choices, offers)
            sums.index_add_(0, self.nurse[winners], added)
        return choices, logs

    def replay(self, sums: Tensor, action: Tensor) -> tuple[Tensor, Tensor]:
        """Return what `decide` would if it took this action, for all turns at once."""
        is_chosen = (self.actions == action[self.env, self.turn, None]) & (self.barred > ILLEGAL)
        if not is_chosen.any(dim=1).all():
            raise ValueError("SetNetwork evaluates only actions whose choices are all legal")
        choices = is_chosen.byte().argmax(dim=1)
        everything = slice(0, None)
        winners, added = self.booked(choices, everything)
        earlier = summed_between(added, self.key[winners], self.first_key, self.key)
        sums = sums.index_select(0, self.nurse) + earlier
        return choices, self.log_probs(sums, everything, everything)
