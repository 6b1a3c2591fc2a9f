"""Ask any model for actions: an object with `predict`, a function, or a torch module."""

import copy
import inspect
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import USE_SCORER, DoubtError, InputError, RoutingLimitError, doubt
from ..policy import Policy
from ..process.spaces import best_choices, factor_sizes
from ..support.arrays import Array
from .kinds import is_a, is_sb3_model, name_of
from .trees import mapped, row

# What a stable-baselines3 algorithm needs only for training.
_TRAINING_PARTS = ("env", "_vec_normalize_env", "_logger", "rollout_buffer", "replay_buffer")
_PARALLEL = ("torch.DataParallel", "torch.DistributedDataParallel")
# So many of a model's first answers are watched for what we cannot pass on.
_WATCHED_CALLS = 3


@dataclass
class Memory:
    """What a recurrent model carries through one episode."""

    state: Any = None
    fresh: bool = True


class _UnclearMask(InputError):
    """Says nothing against the way in which the model was called."""


@contextmanager
def _evaluation_mode(module: Any) -> Iterator[None]:
    modes = {part: part.training for part in module.modules()}
    # An exported module has one mode, and refuses.
    with suppress(NotImplementedError):
        module.eval()
    try:
        yield
    finally:
        for part, training in modes.items():
            part.training = training


def _unwrapped(model: Any) -> Any:
    """These two compute what the module inside does, and hide its signature."""
    while is_a(model, "torch.OptimizedModule", *_PARALLEL):
        model = model.module if is_a(model, *_PARALLEL) else model._orig_mod  # noqa: SLF001
    return model


def _keywords(function: Callable[..., Any], name: str, any_keyword: bool) -> set[str]:
    if schema := getattr(function, "schema", None):
        # TorchScript's.
        return {argument.name for argument in schema.arguments[2:]}
    try:
        first, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        first = None
        others = []
    if first is None or first.kind is first.VAR_POSITIONAL:
        doubt(
            f"the signature of {name} cannot be read, so it may miss its action_masks, its state "
            "or deterministic"
        )
    open_ended = any_keyword and any(p.kind is p.VAR_KEYWORD for p in others)
    return {p.name for p in others} | ({"deterministic"} if open_ended else set())


def _arrays_of(owner: Any) -> dict[str, bytes]:
    """The arrays and tensors, other than weights, that an object has as attributes."""
    found: dict[str, bytes] = {}
    parts = owner.named_modules() if is_a(owner, "torch.Module") else [("", owner)]
    for path, part in parts:
        attributes = getattr(part, "__dict__", {})
        for name, value in [*attributes.items(), *attributes.get("_buffers", {}).items()]:
            for array in value if isinstance(value, tuple | deque) else [value]:
                if is_a(array, "torch.Tensor"):
                    array = array.detach().cpu().double().numpy()
                if isinstance(array, np.ndarray):
                    key = f"{path}.{name}".lstrip(".")
                    found[key] = found.get(key, b"") + array.tobytes()
    return found


class ModelCaller:
    """A user's model, called in the way that its class and its signature ask for.

    With a `device`, it is given torch tensors there.
    """

    def __init__(
        self,
        model: Any,
        action_space: gym.Space[Any],
        batched: bool | None,
        masked: bool | None,
        device: Any = None,
    ) -> None:
        self._device = device
        model = _unwrapped(model)
        self.model = model
        self._space = action_space
        self._masked = masked
        self._predicts = callable(getattr(model, "predict", None))
        if isinstance(model, type) or not (self._predicts or callable(model)):
            raise InputError(
                f"{name_of(model)} is no policy: it has no predict method, and is neither a "
                "function nor a torch module"
            )
        self._sb3 = is_sb3_model(model)
        self._module = not self._predicts and is_a(model, "torch.Module")
        function = model.predict if self._predicts else model.forward if self._module else model
        self._takes = _keywords(function, name_of(model), any_keyword=not self._module)
        # The object whose method is called. What it does for stable-baselines3 or us is known.
        known = (
            self._sb3 or isinstance(model, Policy) or type(model).__module__.startswith("hrsp_gym")
        )
        self._owner = None if known else getattr(model, "__self__", model)
        self._calls = 0
        self._doubts: set[str] = set()
        if isinstance(model, Policy):
            self._takes &= {"deterministic"}
        # Whether the model wants a leading axis. None until it has first answered.
        self._axis = True if self._sb3 or isinstance(model, Policy) else batched
        # Only stable-baselines3 says how the states of a batch are laid out.
        self.takes_batches = bool(self._axis) and (self._sb3 or "state" not in self._takes)
        self.seed(0)

    def __getstate__(self) -> dict[str, Any]:
        model = copy.copy(self.model) if self._sb3 else self.model
        for name in _TRAINING_PARTS if self._sb3 else ():
            if name in vars(model):
                vars(model)[name] = None
        return {**vars(self), "model": model}

    def seed(self, seed: int) -> None:
        # Only the first calls are watched, and what they showed holds for later episodes too.
        for cause in sorted(self._doubts):
            self._doubt(cause)
        self._rng = np.random.default_rng(seed)
        if isinstance(self.model, Policy):
            self.model.seed(seed)

    def ask(
        self, seen: Any, masks: Callable[[], Array], memories: Sequence[Memory], deterministic: bool
    ) -> Array:
        """The actions for a batch of observations. `masks` is called only if they are needed."""
        if self.takes_batches:
            return self._call(seen, masks, memories, deterministic, axis=True)
        known: list[Array] = []

        def masks_of(i: int) -> Array:
            known[:] = known or [masks()]
            return known[0][i : i + 1]

        ask_one = self._ask_first if self._axis is None else self._call
        actions = []
        for i, memory in enumerate(memories):
            one = row(seen, slice(i, i + 1)), lambda i=i: masks_of(i), [memory], deterministic
            actions.append(ask_one(*one, axis=bool(self._axis)))
            ask_one = self._call
        return np.concatenate(actions)

    def _ask_first(self, *question: Any, axis: bool) -> Array:
        """Try one plain observation and, if the model cannot answer that, a batch of one."""
        errors: list[Exception] = []
        for axis, strict in ((False, True), (True, False), (False, False)):
            try:
                actions = self._call(*question, axis=axis, strict=strict)
            except (RoutingLimitError, DoubtError, _UnclearMask):
                raise
            except Exception as error:
                errors.append(error)
            else:
                self._axis = axis
                return actions
        alone, batch = (f"{type(error).__name__}: {error}" for error in (errors[2], errors[1]))
        also = "" if alone == batch else f" nor on a batch of one ({batch})"
        raise InputError(
            f"{name_of(self.model)} could not act on one observation ({alone}){also}. If it was "
            f"trained behind wrappers, pass wrappers.adapt(model, env). {USE_SCORER}"
        ) from errors[2]

    def _call(
        self,
        seen: Any,
        masks: Callable[[], Array],
        memories: Sequence[Memory],
        deterministic: bool,
        *,
        axis: bool,
        strict: bool = False,
    ) -> Array:
        offered: dict[str, Callable[[], Any]] = {
            "deterministic": lambda: deterministic,
            "state": lambda: self._joined(memories),
            "episode_start": lambda: np.array([memory.fresh for memory in memories]),
            "action_masks": lambda: masks() if axis else masks()[0],
        }
        if self._masked is False:
            del offered["action_masks"]
        keywords = {name: value() for name, value in offered.items() if name in self._takes}
        # The model may change its observation in place.
        seen = mapped(copy.copy, seen if axis else row(seen, 0))
        with self._watched(deterministic):
            result = self._run(seen, keywords)
        # A pair is an answer and a state. A longer tuple of numbers is one action.
        paired = isinstance(result, tuple) and (len(result) == 2 or not np.isscalar(result[0]))
        answer, state = (result[0], result[1:2]) if paired else (result, ())
        actions = self._actions(answer, masks, len(memories), deterministic, strict)
        unused = result[1 + ("state" in self._takes) :] if paired else ()
        if self._owner is not None and any(output is not None for output in unused):
            self._doubt(
                "has a further output, which is dropped. If that is its memory, it acts without; "
                "only a parameter called state gets it back"
            )
        for i, memory in enumerate(memories):
            memory.fresh = False
            if "state" in self._takes and state and state[0] is not None:
                memory.state = tuple(s[:, i] for s in state[0]) if self._sb3 else state[0]
        return actions

    def _doubt(self, cause: str) -> None:
        self._doubts.add(cause)
        doubt(f"{name_of(self.model)} {cause}")

    @contextmanager
    def _watched(self, deterministic: bool) -> Iterator[None]:
        if self._owner is None or self._calls >= _WATCHED_CALLS:
            yield
            return
        torch = sys.modules.get("torch") if deterministic else None
        generator = torch.get_rng_state() if torch else None
        arrays = _arrays_of(self._owner)
        yield
        if torch and not torch.equal(generator, torch.get_rng_state()):
            self._doubt(
                "draws random numbers although scoring is deterministic: it samples its actions, "
                "or its dropout is on"
            )
        # The first call may only set things up.
        for name, _ in _arrays_of(self._owner).items() - arrays.items() if self._calls else ():
            self._doubt(f"keeps a memory in {name}, which nothing clears between episodes")
        self._calls += 1

    def _joined(self, memories: Sequence[Memory]) -> Any:
        known = next((memory.state for memory in memories if memory.state is not None), None)
        if known is None or not self._sb3:
            return known
        states = (memory.state or tuple(map(np.zeros_like, known)) for memory in memories)
        return tuple(np.stack(parts, axis=1) for parts in zip(*states, strict=True))

    def _run(self, seen: Any, keywords: dict[str, Any]) -> Any:
        model = self.model
        if self._module:
            torch = sys.modules["torch"]
            weight = next(model.parameters(), None)
            like = (
                {"dtype": torch.float32}
                if weight is None
                else {"dtype": weight.dtype, "device": weight.device}
            )
            if "action_masks" in keywords:
                keywords["action_masks"] = torch.tensor(
                    keywords["action_masks"], device=like.get("device")
                )
            with _evaluation_mode(model), torch.no_grad():
                return model(mapped(lambda part: torch.tensor(part, **like), seen), **keywords)
        if self._device is not None:
            as_tensor = partial(sys.modules["torch"].tensor, device=self._device)
            seen = mapped(as_tensor, seen)
            if "action_masks" in keywords:
                keywords["action_masks"] = as_tensor(keywords["action_masks"])
        if not keywords.get("deterministic", True) and hasattr(model, "exploration_rate"):
            # DQN explores with its action space's generator, which is also the environment's.
            model = copy.copy(model)
            model.action_space = copy.copy(self._space)
            model.action_space.seed(int(self._rng.integers(2**31)))
        with _evaluation_mode(self._owner) if is_a(self._owner, "torch.Module") else nullcontext():
            return (model.predict if self._predicts else model)(seen, **keywords)

    def _actions(
        self, answer: Any, masks: Callable[[], Array], count: int, deterministic: bool, strict: bool
    ) -> Array:
        """From actions, or scores of the choices. If `strict`, a leading axis is an error."""
        if is_a(answer, "torch.Distribution"):
            answer = getattr(answer, "logits", answer.mode if deterministic else answer.sample())
        values = np.asarray(answer.detach().cpu() if is_a(answer, "torch.Tensor") else answer)
        shape = self._space.shape or ()
        sizes = factor_sizes(self._space)
        scores = values.dtype.kind == "f" and len(sizes) > 0
        fits = [(sizes.sum(),), (len(sizes), sizes.max())] if scores else [shape]
        batch = values.shape[:1] == (count,) and values.shape[1:] in fits and not strict
        if values.dtype.kind not in "iubf" or not (batch or (count == 1 and values.shape in fits)):
            raise InputError(
                f"the action must be whole numbers of shape {shape}, or {sizes.sum()} scores, "
                f"not {values.dtype} of shape {values.shape}"
            )
        if not scores:
            return values.reshape(count, *shape)
        return self._choose(values.reshape(count, -1), masks, deterministic).reshape(count, *shape)

    def _choose(self, scores: Array, masks: Callable[[], Array], deterministic: bool) -> Array:
        """The best choices, or draws from the softmax of the scores."""
        sizes = factor_sizes(self._space)
        if np.isnan(scores).any() or scores.shape[1] != sizes.sum():
            raise InputError(
                f"{name_of(self.model)} must give {sizes.sum()} scores, none of them NaN"
            )
        if not deterministic:
            if (scores >= 0).all() and np.allclose(
                np.add.reduceat(scores, sizes.cumsum() - sizes, axis=1), 1
            ):
                scores = np.log(scores.clip(1e-38))
            scores = scores + self._rng.gumbel(size=scores.shape)
        free = best_choices(scores, sizes)
        if self._masked is False or (self._masked is None and "action_masks" in self._takes):
            return free
        allowed = masks()
        legal = best_choices(np.where(allowed, scores, -np.inf), sizes)
        # A factor with one legal choice is an unused row, whose action is ignored.
        matters = np.add.reduceat(allowed.astype(int), sizes.cumsum() - sizes, axis=1) > 1
        if self._masked is None and (matters & (free != legal)).any():
            raise _UnclearMask(
                f"{name_of(self.model)} gives its top score to a choice that the mask forbids, so "
                "its actions depend on whether it was trained with masks. Say which: "
                "adapt(model, env, masked=True) or masked=False."
            )
        return legal
