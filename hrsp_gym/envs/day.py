"""HRSP-v0: one step is one day."""

from typing import Any

from ..arrays import Observation
from ..errors import check_arguments
from ..instances import InstanceLike
from ..spaces import whole_numbers
from ..state import COST_PARTS
from .agency import AgencyEnv


class HRSPEnv(AgencyEnv):
    """See docs/environment.md."""

    def __init__(
        self,
        instance: InstanceLike = "base",
        diversion: str = "optimal",
        render_mode: str | None = None,
        masks: str | None = None,
        **misspelt: Any,
    ) -> None:
        check_arguments(
            self, misspelt, ("instance", "diversion", "render_mode", "masks", "max_episode_steps")
        )
        super().__init__(instance, diversion, render_mode, masks)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._check_started()
        simulator = self._simulator
        action = whole_numbers(action, simulator.sizes.shape)
        referrals, out = simulator.referrals(0), simulator.buffers(1)
        costs = simulator.step(action[None], out)[:, 0]
        self._finished = referrals, action, costs
        self._morning()
        info = dict(zip(COST_PARTS, costs.tolist(), strict=True))
        observation = {"x": out["x"][0], "y": out["y"][0], "referrals": out["referrals"][0]}
        self._with_mask(observation, info)
        return observation, 0.0 - info["cost"], False, False, info
