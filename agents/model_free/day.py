"""One day of a batch of agencies: what each choice would gain, given the choices before it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from hrsp_gym.cells import AgencyColumn, CellColumn, action_of
from hrsp_gym.support.limits import MAX_DAYS_AHEAD

from . import lists
from .calendars import Calendars, Footprints, Visit, in_windows, laid, summed
from .lists import Seen
from .prices import Prices

# The gain of a choice that is not legal.
ILLEGAL = -1e9


class Choices(NamedTuple):
    """For each referral: 0 rejects, and 1 + (taker · S + window) · W + day books."""

    gains: Tensor  # (R, 1 + C·S·W) in hours of care, as they were at its turn
    chosen: Tensor  # (R,)


class Day:
    """`masks` (B, N · choices) may forbid choices that the observation allows."""

    def __init__(
        self, footprints: Footprints, prices: Prices, seen: Seen, masks: Tensor | None = None
    ) -> None:
        self._prices = prices
        self.shape = seen["waiting"].shape[:2]
        self.nurses = nurses = lists.list_nurses(seen)
        self.layers = prices.layers(nurses.staff)
        self.offers = offers = lists.list_offers(seen, nurses)
        self._width = offers.takers.shape[1]
        self._windows = lists.window_count(seen)
        self.morning = footprints.forward(
            lists.list_patients(seen, nurses),
            self.layers.radius[nurses.distinct],
            nurses.staff.agency[nurses.distinct, AgencyColumn.DISCOUNT],
            self._windows,
        )
        self._referral = offers.slots // self._width
        self._distinct = nurses.distinct[offers.nurses]
        agency = seen["agency"][offers.referrals // self.shape[1]].T
        rows = offers.rows
        self._action_days = agency[AgencyColumn.DAYS].long()
        self.days = MAX_DAYS_AHEAD
        if not lists.has_fixed_sizes():
            self.days = int(seen["waiting"][..., CellColumn.DAY].max().clamp(min=1))
        due = torch.arange(self.days, device=rows.device)
        # (R, W, DAYS) a new patient's footprint for each first day.
        chances = footprints.chances(rows, 1.0 * due[:, None, None], agency[AgencyColumn.DISCOUNT])
        self._chances = chances.permute(2, 0, 1).contiguous()
        self._visits = footprints.visit(offers.patients, self.layers.radius[self._distinct])
        # (R,) what a rejection costs.
        self.care = (
            rows[CellColumn.HOURS] * rows[CellColumn.MEAN] * (agency[AgencyColumn.REJECTION] > 0)
        )
        in_time = due < rows[CellColumn.DAY, :, None]
        chances = self._chances * in_time[..., None]
        # Each day is priced once, with the chance that a visit usually has on it. A first day's
        # cost is those prices times its own chances, as shares of the usual ones.
        self._usual = chances.square().sum(dim=1) / chances.sum(dim=1).clamp(min=1e-9)
        self._shares = (chances / (self._usual[:, None] + 1e-6)).mT.contiguous()
        self._legal = offers.windows[:, :, None] & in_time[self._referral, None]
        self._masked = None if masks is None else self._masked_by(masks)
        # The offer in each slot of (R, C). An empty slot has any.
        self._offer_at = offers.slots.new_zeros(offers.takers.numel()).scatter(
            0, offers.slots, torch.arange(len(offers.slots), device=rows.device)
        )

    def by_row(self, values: Tensor) -> Tensor:
        """Return (R,) values as (B, N), with zeros in the unused rows."""
        return summed(values, self.offers.referrals, self.shape.numel()).view(self.shape)

    def action(self, chosen: Tensor) -> Tensor:
        """Return (B, N) the environment's action for (R,) choices."""
        return self.by_row(self._translated(chosen[:, None])[:, 0])

    def _translated(self, chosen: Tensor) -> Tensor:
        """Return (R, ·) choices as those of the environment."""
        calendar = (chosen - 1).clamp(min=0) // self.days
        day = (chosen - 1) % self.days
        nurse = self.offers.takers.gather(1, calendar // self._windows)
        window = calendar % self._windows
        action: Tensor = action_of(nurse, window, day, self._windows, self._action_days[:, None])
        return action * (chosen > 0)

    def chosen_in(self, actions: Tensor) -> Tensor:
        """Return what the environment makes of its actions (B, N), as (R,) choices."""
        action = actions.flatten()[self.offers.referrals].long()
        calendar = (action - 1) // self._action_days
        day = (action - 1) % self._action_days
        day = torch.minimum(day, self.offers.rows[CellColumn.DAY].long() - 1).clamp(min=0)
        nurse = calendar // self._windows
        window = calendar % self._windows
        referral = self._referral
        slot = self.offers.slots % self._width
        is_named = self.offers.takers.flatten()[self.offers.slots] == nurse[referral]
        takes = is_named & self.offers.windows.gather(1, window[referral, None])[:, 0]
        choice = 1 + (slot * self._windows + window[referral]) * self.days + day[referral]
        return summed(choice * takes, referral, len(action))

    def _masked_by(self, masks: Tensor) -> Tensor:
        referral_masks = masks.reshape(self.shape.numel(), -1)[self.offers.referrals].bool()
        every = torch.arange(
            1 + self._width * self._windows * self.days, device=referral_masks.device
        )
        actions = self._translated(every.expand(len(referral_masks), -1))
        masked = ~referral_masks.gather(1, actions.clamp(max=referral_masks.shape[1] - 1))
        # A referral without any choice is rejected. That must cost a plan of the beam nothing.
        slots = self._legal.new_zeros(len(referral_masks) * self._width, self._windows, self.days)
        legal = slots.index_copy(0, self.offers.slots, self._legal).view_as(masked[:, 1:])
        is_bookable = (legal & ~masked[:, 1:]).any(dim=1, keepdim=True)
        return torch.cat([masked[:, :1] & is_bookable, masked[:, 1:]], dim=1)

    def later_care(self) -> Tensor:
        """Return (O,) the hours that her later referrals of the day ask of each offer's nurse."""
        referral = self._referral
        count = len(self.nurses.distinct)
        takers = summed(1.0 * self.offers.windows.any(dim=1), referral, len(self.care))
        share = (self.care / takers.clamp(min=1))[referral] * self.offers.windows.any(dim=1)
        place = self.offers.turn_of[referral] * count + self.offers.nurses
        so_far = (
            summed(share, place, (len(self.offers.turns) + 1) * count).view(-1, count).cumsum(0)
        )
        return (so_far[-1] - so_far).flatten()[place]

    def gains(self, calendars: Calendars, worth: Tensor, referrals: slice, offers: slice) -> Tensor:
        """Return (·, 1 + C·S·W) for these referrals, from a calendar for each of their offers.

        `worth` (O,) is what accepting gains before the calendar's price.
        """
        layers = self.layers.of(self._distinct[offers])
        referral = self._referral[offers]
        visits = Visit(*(part[offers] for part in self._visits))
        added = laid(self._usual[referral], visits)
        visit, patient = self._prices.of_a_visit(layers, calendars, added)
        costs = visit @ self._shares.index_select(0, referral)
        gains = torch.where(
            self._legal[offers], (worth[offers] - patient)[:, None, None] - costs, ILLEGAL
        )
        count = referrals.stop - referrals.start
        table = gains.new_full((count * self._width, self._windows, self.days), ILLEGAL)
        table = table.index_copy(
            0, self.offers.slots[offers] - referrals.start * self._width, gains
        )
        table = pad(table.view(count, self._width * self._windows * self.days), (1, 0))
        # A masked rejection still beats a choice that is not legal.
        return table if self._masked is None else table + 0.5 * ILLEGAL * self._masked[referrals]

    def _parts(self, chosen: Tensor, referrals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the offer, window and day of these referrals' choices."""
        booked = (chosen - 1).clamp(min=0)
        calendar = booked // self.days
        day = booked % self.days
        offer = self._offer_at[referrals * self._width + calendar // self._windows]
        return offer, calendar % self._windows, day

    def _booked(self, chosen: Tensor, first: int = 0) -> tuple[Tensor, Tensor, Calendars]:
        """Return the referrals that are accepted, their nurses, and what each adds."""
        accepted = lists.kept(chosen > 0)
        chosen = chosen[accepted]
        referrals = accepted + first
        offer, window, day = self._parts(chosen, referrals)
        windows = one_hot(window, self._windows) * (1.0 * (chosen > 0))[:, None]
        visits = Visit(*(part.index_select(0, offer) for part in self._visits))
        chances = self._chances.flatten(0, 1).index_select(0, referrals * self.days + day)
        chances = chances * (chosen > 0)[:, None]
        return referrals, self.offers.nurses[offer], in_windows(laid(chances, visits), windows)

    def _turns(self) -> Iterator[tuple[slice, slice]]:
        """Yield the referrals and the offers of each turn."""
        referrals = offers = slice(0, 0)
        for count, offered in zip(self.offers.turns, self.offers.turn_offers, strict=True):
            referrals = slice(referrals.stop, referrals.stop + count)
            offers = slice(offers.stop, offers.stop + offered)
            yield referrals, offers

    @torch.no_grad()
    def decide(
        self, worth: Tensor, choose: Callable[[Tensor, slice], Tensor]
    ) -> tuple[Choices, Calendars]:
        """Decide the referrals in turn, and return the calendars that they leave too."""
        calendars = Calendars(*(part.clone() for part in self.morning))
        gains = [worth.new_zeros(0, 1 + self._width * self._windows * self.days)]
        chosen = [self.offers.slots[:0]]
        for referrals, offers in self._turns():
            gains.append(
                self.gains(calendars.of(self.offers.nurses[offers]), worth, referrals, offers)
            )
            chosen.append(choose(gains[-1], referrals))
            _, nurses, added = self._booked(chosen[-1], referrals.start)
            for part, more in zip(calendars, added, strict=True):
                part.index_add_(0, nurses, more)
        return Choices(torch.cat(gains), torch.cat(chosen)), calendars

    @torch.no_grad()
    def search(self, worth: Tensor, width: int) -> Tensor:
        """Return (R,) the choices of a beam search, in a batch that has each agency `width` times.

        The first copy of an agency ends with the plan whose gains add up to the most.
        """
        count = len(self.nurses.distinct)
        agency_of = self.offers.referrals // self.shape[1]
        # A booking writes a new row, so that a plan is copied without its calendars.
        pool = self.morning.of(pad(torch.arange(count).to(agency_of), (0, len(agency_of))))
        rows = self.nurses.numbers.clone()
        totals = ILLEGAL * (torch.arange(len(rows)).to(worth) % width).sign()
        plans = rows.new_zeros(len(rows), len(self.offers.turns))
        for turn, (referrals, offers) in enumerate(self._turns()):
            agencies = agency_of[referrals]
            places = self.nurses.places[self.offers.nurses[offers]]
            gains = self.gains(pool.of(rows.view(-1)[places]), worth, referrals, offers)
            choices = gains.shape[1]
            best, found = (totals[agencies, None] + gains).view(-1, width * choices).topk(width)
            parents = agencies.view(-1, width).gather(1, found // choices).flatten()
            chosen = (found % choices * (best > ILLEGAL / 4)).flatten()
            totals[agencies] = best.flatten()
            rows[agencies] = rows[parents]
            plans[agencies] = plans[parents]
            plans[agencies, turn] = chosen
            accepted, nurses, added = self._booked(chosen, referrals.start)
            places = self.nurses.places[nurses]
            for part, more in zip(pool, added, strict=True):
                part[count + accepted] = part[rows.view(-1)[places]] + more
            rows.view(-1)[places] = count + accepted
        return plans[agency_of, self.offers.turn_of]

    def replay(self, worth: Tensor, chosen: Tensor) -> tuple[Choices, Calendars]:
        """Return what `decide` would for these choices, in one pass and with gradients."""
        referrals, nurses, added = self._booked(chosen)
        offers = self.offers
        count = len(self.nurses.distinct)
        # Each offer sees what her nurse was given in earlier turns.
        table = nurses.new_full((count, len(offers.turns)), -1)
        table[nurses, offers.turn_of[referrals]] = torch.arange(len(nurses), device=nurses.device)
        turns = torch.arange(len(offers.turns), device=nurses.device)
        earlier = table[offers.nurses]
        offer, turn = ((earlier >= 0) & (turns < offers.turn_of[self._referral, None])).nonzero().T
        parts = zip(self.morning.of(offers.nurses), added.of(earlier[offer, turn]), strict=True)
        before = Calendars(*(part.index_add_(0, offer, more) for part, more in parts))
        parts = zip(self.morning, added, strict=True)
        after = Calendars(*(part.index_add(0, nurses, more) for part, more in parts))
        return Choices(self.all_gains(before, worth), chosen), after

    def all_gains(self, calendars: Calendars, worth: Tensor) -> Tensor:
        """Return the gains of all referrals, from a calendar for each offer."""
        return self.gains(calendars, worth, slice(0, len(self.care)), slice(0, len(worth)))

    def care_of_offers(self) -> Tensor:
        """Return (O,) what rejecting each offer's referral costs."""
        return self.care[self._referral]

    def for_takers(self, values: Tensor) -> Tensor:
        """Return each nurse's sum of (R, C) values."""
        return summed(
            values.flatten()[self.offers.slots], self.offers.nurses, len(self.nurses.distinct)
        )

    def for_winners(self, chosen: Tensor, values: Tensor) -> Tensor:
        """Return each nurse's sum of the (R,) values of the referrals that she is given."""
        winners = one_hot((chosen - 1).clamp(min=0) // (self._windows * self.days), self._width)
        return self.for_takers(winners * (values * (chosen > 0))[:, None])

    def by_taker(self, table: Tensor) -> Tensor:
        """Return (R, 1 + C·S·W) entries as (R, C, S·W), without those of rejecting."""
        return torch.unflatten(table[:, 1:], 1, (self._width, self._windows * self.days))
