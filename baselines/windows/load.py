"""`alp-load` under windows: its basis functions, its policy, and the fit of its weights."""

from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_count
from hrsp_gym.features import window_outlook as o
from hrsp_gym.features.workload import scarcity_price, search_costs
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import WINDOWS
from hrsp_gym.policy import Policy
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.spaces import allowed_windows, window_spans
from hrsp_gym.routing import check, model_of, workspace
from hrsp_gym.support.arrays import Array, Observation

from ..alp_load.basis import Prices, checked_weights, day_weights
from ..alp_load.program import DAYS, DECAY, fit, signed_least_squares
from ..lookahead.returns import BEAM_WIDTH, exploring_ranks, lambda_returns
from .insertion import WindowsMyopic
from .search import BETWEEN, HOURS, INPUTS, VARIANCE, WITHIN, Beam, Value, search

# How far below a span's hours a hinge begins, in units of √(those hours × a visit's), and the
# standard deviations that it adds.
_HINGES = np.array(
    [(-0.35, 0), (0, 0), (0.35, 0), (0.75, 0), (1.3, 0), (-0.3, 1), (0.15, 1), (0.6, 1)]
)
_KNOTS = (1, 2, 4, 8, 16)


def _levels(instance: Instance) -> Array:
    """(spans, hinges)"""
    hours = np.array([o.window_hours(instance)[a:b].sum() for a, b in window_spans(instance)])
    return np.asarray(
        hours[:, None] - np.outer(np.sqrt(hours * o.mean_visit_hours(instance)), _HINGES[:, 0])
    )


def _linear_terms(instance: Instance) -> int:
    return INPUTS * len(instance.windows)


def basis(instance: Instance, inputs: Array) -> Array:
    """(B, knots × terms) from (B, INPUTS, S, days). The linear terms come first."""
    busy = inputs[:, HOURS] + inputs[:, WITHIN] + inputs[:, BETWEEN]
    parts = day_weights(instance, _KNOTS).astype(np.float32)
    terms = [inputs.reshape(len(inputs), -1, len(parts)) @ parts]
    deviations = _HINGES[:, 1:].astype(np.float32)
    for (a, b), levels in zip(
        window_spans(instance), _levels(instance).astype(np.float32), strict=True
    ):
        spread = np.sqrt(inputs[:, VARIANCE, a:b].sum(axis=1, keepdims=True))
        over = busy[:, a:b].sum(axis=1, keepdims=True) + deviations * spread - levels[:, None]
        terms.append(np.maximum(over, 0) @ parts)
    return np.concatenate(terms, axis=1).swapaxes(1, 2).reshape(len(inputs), -1)


class WindowsLoadALP(Policy):
    """Minimises rejections, today's exact cost, and a convex value of the windows' coming days."""

    problems = WINDOWS

    def __init__(
        self, env: Any, weights: Any, beam_width: int = 16, prices: Prices | None = None
    ) -> None:
        super().__init__(env)
        check_count("beam_width", beam_width, most=1024)
        instance, self.weights, self.beam_width = (
            self.instance,
            checked_weights(weights),
            beam_width,
        )
        parts, levels, price = (
            day_weights(instance, _KNOTS),
            _levels(instance),
            prices["hour"] if prices else scarcity_price(instance),
        )
        if self.weights.shape != (parts.shape[1], _linear_terms(instance) + levels.size):
            raise InputError(
                f"these weights have shape {self.weights.shape}, and do not fit the instance"
            )
        by_day = (price * (parts @ self.weights).T).astype(np.float32, order="C")
        self._value = Value(
            by_day[: -levels.size].reshape(INPUTS, -1, len(parts)),
            window_spans(instance),
            levels.T.repeat(len(parts), axis=1).astype(np.float32, order="C"),
            _HINGES[:, 1].astype(np.float32),
            np.hstack(list(by_day[-levels.size :].reshape(*levels.shape, -1))),
            np.array(prices["bookings"]) if prices else search_costs(instance, price),
            price,
            allowed_windows(instance),
        )

    def search(self, observations: Observation, ranks: Array, record: bool) -> tuple[Array, ...]:
        """Actions, scores and inputs, as `search.search` describes them."""
        instance, width, shape = self.instance, self.beam_width, self._value.linear.shape
        x, y, rows = observations["x"], observations["y"], instance.max_referrals
        beam = Beam(
            outlooks=np.empty((2 * width + 1, o.SUMS, *shape[1:]), np.float32),
            costs=np.empty((2 * width, 2)),
            chosen=np.empty((2 * width, rows), np.int64),
            best=np.empty((width + 1, 4)),
            inputs=np.empty(shape, np.float32),
            scratch=np.empty((3, len(self._value.spans), shape[2]), np.float32),
            rows=np.empty((rows, 3), np.int64),
        )
        inputs = np.empty((len(y) * record, *shape), np.float32)
        results = self._blank_actions(observations), np.empty((len(y), 2)), inputs
        known = model_of(instance), self._value, beam, o.new_patients(instance, x)
        check(search(workspace(), *known, x, y, ranks, *results))
        return results

    def decide(self, observations: Observation) -> Array:
        return self.search(observations, np.zeros(len(observations["y"]), np.int64), False)[0]


def _sample(agencies: Simulator, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    instance, observations, found = agencies.instance, agencies.observe(), []
    policy = WindowsLoadALP(instance, weights, BEAM_WIDTH)
    for day, ranks in enumerate(exploring_ranks(DAYS, agencies.size, rng)):
        found.append(policy.search(observations, ranks, True))
        if day < DAYS:
            agencies.step(found[-1][0], observations)
    _, scores, inputs = map(np.array, zip(*found, strict=True))
    targets = lambda_returns(scores[..., 0], scores[..., 1], instance.costs.discount, DECAY)
    return basis(instance, np.concatenate(inputs[:-1])), targets.ravel() / scarcity_price(instance)


def fit_window_weights(instance: Instance, rounds: int = 60) -> Array:
    """(knots, terms). At first an hour costs little in an empty window, and much in a full one."""
    spans, knots = window_spans(instance), day_weights(instance, _KNOTS).shape[1]
    linear, hinges = np.zeros((INPUTS, len(instance.windows))), np.zeros((len(spans), len(_HINGES)))
    linear[HOURS] = -0.5
    ratio, alone = (
        instance.costs.diversion / (instance.costs.rejection or 1),
        np.diff(spans)[:, 0] == 1,
    )
    hinges[alone, 3], hinges[alone, 6] = 0.5, min(ratio, 20) / 3
    weights = np.tile(np.append(linear, hinges), (knots, 1))
    convex = np.tile(np.arange(weights.shape[1]) >= linear.size, knots)
    return fit(WindowsMyopic(instance), weights, convex, _sample, signed_least_squares, rounds)
