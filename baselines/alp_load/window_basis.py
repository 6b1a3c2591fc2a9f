"""The basis functions under windows: linear terms for each window, and hinges for each span."""

import numpy as np

from hrsp_gym.features.forecast import outlook_days
from hrsp_gym.features.window_outlook import mean_visit_hours, window_hours
from hrsp_gym.instances import Instance
from hrsp_gym.process.spaces import window_spans
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.structs import stacked

from ..lookahead.control_variates import discharge_term
from ..lookahead.window_plans import BETWEEN, HOURS, INPUTS, VARIANCE, WITHIN, WindowValue
from .basis import day_weights, diversion_slope

# How far below a span's hours a hinge begins, in units of √(those hours × a visit's), and the
# standard deviations that it adds.
_DEPTHS, _DEVIATIONS = np.array(
    [(-0.35, 0), (0, 0), (0.35, 0), (0.75, 0), (1.3, 0), (-0.3, 1), (0.15, 1), (0.6, 1)]
).T
_KNOTS = (1, 2, 4, 8, 16)


class WindowBasis:
    """`DayBasis` describes the methods and attributes. The linear terms come first."""

    def __init__(self, agency: Instance, own: tuple[Instance, ...]) -> None:
        self._spans = spans = window_spans(agency)
        self.parts = day_weights(agency.costs.discount, max(map(outlook_days, own)), _KNOTS)
        hours = np.array([[row[a:b].sum() for a, b in spans] for row in window_hours(agency)])
        visit = np.array(list(map(mean_visit_hours, own)))[:, None]
        # (M, spans, hinges)
        self._levels = hours[..., None] - np.sqrt(hours * visit)[..., None] * _DEPTHS
        linear, hinges = np.zeros((INPUTS, len(agency.windows))), np.zeros(self._levels.shape[1:])
        linear[HOURS] = 1
        self.one_hour = np.append(linear, hinges)
        # At first an hour costs little in an empty window, and much in a full one.
        alone = np.diff(spans)[:, 0] == 1
        hinges[alone, 3], hinges[alone, 6] = 0.5, diversion_slope(agency)
        self.first_weights = np.append(-0.5 * linear, hinges)
        self.convex = np.arange(len(self.one_hour)) >= linear.size

    def value(self, weights: Array, price: float) -> WindowValue:
        values, days, deviations = [], len(self.parts), _DEVIATIONS.astype(np.float32)
        for hers, levels in zip(weights, self._levels, strict=True):
            by_day = (price * (self.parts @ hers).T).astype(np.float32)
            linear = by_day[~self.convex].reshape(INPUTS, -1, days)
            hinges = np.hstack(list(by_day[self.convex].reshape(*levels.shape, -1)))
            starts = levels.T.repeat(days, axis=1).astype(np.float32)
            values.append(WindowValue(linear, self._spans, starts, deviations, hinges))
        return stacked(values)  # type: ignore[no-any-return]

    def sample(self, m: int, weights: Array, inputs: Array, mornings: Array) -> tuple[Array, Array]:
        parts, levels = self.parts.astype(np.float32), self._levels[m].astype(np.float32)
        rows, deviations = inputs.reshape(-1, *inputs.shape[2:]), _DEVIATIONS.astype(np.float32)
        by_day = (parts @ weights).T.astype(np.float32)
        hinges = by_day[self.convex].reshape(*levels.shape, -1)
        busy = rows[:, HOURS] + rows[:, WITHIN] + rows[:, BETWEEN]
        terms = [rows.reshape(len(rows), -1, len(parts)) @ parts]
        # Of all inputs, only the hours of visits are plain expectations that matter much.
        slope = np.tile(by_day[: busy.shape[1]], (len(rows), 1, 1))
        for (a, b), starts, prices in zip(self._spans, levels, hinges, strict=True):
            spread = np.sqrt(rows[:, VARIANCE, a:b].sum(axis=1, keepdims=True))
            over = busy[:, a:b].sum(axis=1, keepdims=True) + deviations[:, None] * spread
            over = np.maximum(over - starts[:, None], 0)
            slope[:, a:b] += np.einsum("bhd,hd->bd", np.sign(over), prices)[:, None]
            terms.append(over @ parts)
        functions = np.concatenate(terms, axis=1).swapaxes(1, 2).reshape(*inputs.shape[:2], -1)
        slope = slope.reshape(inputs[:, :, HOURS].shape)[:-1]
        hours = (a.swapaxes(2, 3) for a in (slope, inputs[:, :, HOURS], mornings[:, :, HOURS]))
        return functions, discharge_term(*hours)
