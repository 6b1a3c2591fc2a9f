"""A batch of teams."""

import copy
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...instances import Instance, Nurse
from ...routing import REGION, TYPE, model_of
from ...support.arrays import Array, Observation
from .. import dynamics, spaces
from ..dynamics import DAY, DECIDED, PATIENTS, REFERRALS, Batch
from ..observation import observe
from ..simulator import Simulator, put_rows, referral_rows, rows_of
from .territories import own_x, team_shape, team_sizes, territories


def assigned_to(mine: Array, values: Array, rows: int) -> Array:
    """Of (B, N, ...) `values`, those where `mine` holds, moved to the front of `rows` rows."""
    i, n = np.nonzero(mine)
    packed = np.zeros((len(mine), rows, *values.shape[2:]), values.dtype)
    packed[i, mine.cumsum(axis=1)[i, n] - 1] = values[i, n]
    return packed


class TeamSimulator:
    """`size` teams, with the interface of `Simulator`.

    Action 0 rejects; 1 + nurse·W + (day - 1) books, where W is the longest wait-time target.
    Naming a nurse who does not cover the referral rejects it.
    """

    def __init__(self, instance: Instance, size: int = 1, logged: bool = False) -> None:
        self.instance, self.size, self.sizes = instance, size, team_sizes(instance)
        self.territories, self.shape = territories(instance), team_shape(instance)
        if size * np.prod(self.shape) > 2e9:
            raise InputError(f"{size:,} observations of this team exceed 4 GB; shorten reach_hours")
        rows = instance.max_referrals
        self.nurses = [
            Simulator(t.instance, size, logged=logged, rows=rows) for t in self.territories
        ]
        # The desk has no patients. It draws the referrals exactly as a lone nurse's agency would.
        self.desk = Batch(
            np.zeros((size, 5), np.int64),
            np.zeros((size, 0, 5), np.int16),
            np.zeros((size, rows, 3), np.int16),
            np.zeros((0, 0, 0, 2), np.int32),
        )
        self._covers = np.stack([t.covers for t in self.territories], axis=-1)
        self._wages = [nurse.employment_cost for nurse in instance.nurses or (Nurse(),)]
        self._features = spaces.referral_features(instance).copy()
        self._own_buffers = [nurse.buffers(size) for nurse in self.nurses]
        # Each nurse's referrals, actions and cost parts of the last step.
        self.last_steps: list[tuple[Array, Array, Array]] = []
        # The types and regions of the referrals that it rejected.
        self.last_rejected = np.zeros((2, 0), np.int16)

    def fork(self, diversion: str) -> "TeamSimulator":
        return copy.deepcopy(self)

    def split(self) -> list["TeamSimulator"]:
        """Each team on its own."""
        parts = [TeamSimulator(self.instance) for _ in range(self.size)]
        staff = zip(*(nurse.split() for nurse in self.nurses), strict=True)
        for i, (part, nurses) in enumerate(zip(parts, staff, strict=True)):
            part.desk, part.nurses = rows_of(self.desk, i), list(nurses)
        return parts

    def join(self, parts: Sequence["TeamSimulator"]) -> None:
        """Take over the teams of `split`."""
        for m, nurse in enumerate(self.nurses):
            nurse.join([part.nurses[m] for part in parts])
        for i, part in enumerate(parts):
            put_rows(self.desk, i, part.desk)

    @property
    def days(self) -> Array:
        return self.desk.clock[:, DAY]

    @property
    def fingerprint(self) -> int:
        return self.nurses[0].fingerprint

    def reset(self, i: int, key: int) -> None:
        self.desk.clock[i] = key, 0, 0, 0, 0
        dynamics.start(model_of(self.instance), self.desk, i, True)
        for nurse in self.nurses:
            nurse.reset(i, key)

    def show(self, i: int, observation: Observation) -> None:
        """Put team i into the state of an observation, and keep its key and its day."""
        rows = referral_rows(observation["y"])
        self.desk.referrals[i, : len(rows)], self.desk.clock[i, REFERRALS] = rows, len(rows)
        dynamics.start(model_of(self.instance), self.desk, i, False)
        for m, (nurse, territory) in enumerate(zip(self.nurses, self.territories, strict=True)):
            x = own_x(observation["x"][None], m, territory)[0]
            nurse.show(i, {"x": x, "y": np.zeros(x.shape[1:3], int)})

    def buffers(self, size: int) -> Observation:
        return {
            "x": np.zeros((size, *self.shape), np.int16),
            "y": np.empty((size, *self.instance.arrival_rate.shape), np.int16),
            "referrals": np.empty((size, len(self.sizes), self._features.shape[2]), np.float32),
        }

    def observe(self, out: Observation | None = None) -> Observation:
        out = out or self.buffers(self.size)
        nobody = np.zeros((self.size, 1, 1, 1, 1), np.int16)
        observe(self.desk, self._features, nobody, out["y"], out["referrals"], 0, self.size)
        for m, (nurse, territory) in enumerate(zip(self.nurses, self.territories, strict=True)):
            own_x(out["x"], m, territory)[...] = nurse.observe(self._own_buffers[m])["x"]
        return out

    def _waiting(self) -> tuple[Array, Array, Array]:
        """(B, N) whether each row holds a referral, its type and its region."""
        present = np.arange(len(self.sizes)) < self.desk.clock[:, REFERRALS, None]
        return present, self.desk.referrals[..., TYPE], self.desk.referrals[..., REGION]

    def masks(self, observation: Observation | None = None) -> Array:
        present, kind, region = self._waiting()
        in_time = (
            np.arange(spaces.choices(self.instance) - 1)
            < self.instance.wait_target_days[kind, None]
        )
        allowed = (self._covers[kind, region] & present[..., None])[..., None] & in_time[:, :, None]
        reject = np.ones((*present.shape, 1), bool)
        return np.concatenate([reject, allowed.reshape(*present.shape, -1)], axis=2).reshape(
            self.size, -1
        )

    def step(self, actions: Array, out: Observation | None = None) -> Array:
        if ((actions < 0) | (actions >= self.sizes)).any():
            raise InputError(f"action entries must lie from 0 to {self.sizes[0] - 1}")
        present, kind, region = self._waiting()
        chosen, day = np.divmod(actions - 1, spaces.choices(self.instance) - 1)
        accepted = present & (actions > 0) & self._covers[kind, region, chosen]
        rejected, instance = present & ~accepted, self.instance
        costs = np.zeros((6, self.size))
        # Summed one by one, as in the kernel, so that a team of one agrees to the last bit.
        parts = np.array([instance.rejection_cost, instance.mean_visits * instance.visit_hours])
        costs[:2] = (parts[:, kind] * rejected).cumsum(axis=2)[..., -1]
        self.last_steps, self.last_rejected = [], np.array([kind[0], region[0]])[:, rejected[0]]
        for m, (nurse, territory) in enumerate(zip(self.nurses, self.territories, strict=True)):
            mine, batch = accepted & (chosen == m), nurse.batch
            rows = np.concatenate(
                [territory.local[kind, region], self.desk.referrals[..., 2:]], axis=2
            )
            rows, days = (assigned_to(mine, v, len(self.sizes)) for v in (rows, day + 1))
            batch.referrals[...], batch.clock[:, DECIDED] = rows, 0
            batch.clock[:, REFERRALS] = count = mine.sum(axis=1)
            wage = self._wages[m] * (batch.clock[:, PATIENTS] + count > 0)
            own = nurse.step(np.minimum(days, nurse.sizes - 1))
            own[0] += wage
            costs += own
            self.last_steps.append((rows[0, : count[0]], days[0], own[:, 0]))
        model = model_of(instance)
        for i in range(self.size):
            dynamics.advance(model, self.desk, i)
        if out:
            self.observe(out)
        return costs
