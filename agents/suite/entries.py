"""What may enter the suite: baselines, agents, users' factories and their models."""

import hashlib
import inspect
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

from hrsp_gym.adapters.kinds import is_a, name_of
from hrsp_gym.adapters.policy import as_policy
from hrsp_gym.baselines.comparison import by_name
from hrsp_gym.baselines.names import NAME_TYPES, call_factory, imported, make_policies, resolve
from hrsp_gym.baselines.registry import BASELINES, RULES
from hrsp_gym.baselines.scorer import Scorer, outcome_of
from hrsp_gym.errors import InputError, with_warnings
from hrsp_gym.evaluation.episodes import Outcome
from hrsp_gym.instances import Instance
from hrsp_gym.instances.instance import has_digest
from hrsp_gym.instances.problems import PROBLEMS, problem_of
from hrsp_gym.observations.learner_views import FeatureView
from hrsp_gym.process.setting import Setting
from hrsp_gym.support.files import read_document
from hrsp_gym.support.meter import metered
from hrsp_gym.support.seeds import GLOBAL_RNG_LOCK, seeded_globals
from hrsp_gym.support.validation import NonNegative, Seed, validated

from ..runs.registry import Uses
from ..runs.settings import stored_settings, uses_of
from ..runs.weights import AGENT, AGENT_NAMES, agent_folder
from . import tracks
from .divisions import Seen
from .trainer import Trainer

_UNTUNED = (*RULES, "myopic", "myopic-paper")
_DECLARED = ("uses", "seen", "training_steps", "training_seconds")


@validated
class Provenance:
    """As in a `Standing`."""

    fingerprint: str
    uses: Uses = "undeclared"
    seen: Seen = "undeclared"
    training_steps: Seed | None = None
    training_seconds: NonNegative | None = None


class Turn(NamedTuple):
    """One training seed on one instance, and what making its policy took."""

    outcome: Outcome
    days: float
    seconds: float
    uses: list[str]


@dataclass(frozen=True)
class Entrant:
    """One training seed or several."""

    # From what it `takes` to a policy or a list of them. A loop returns nothing.
    function: Callable[[Any], Any]
    provenance: Provenance
    # Equal for two sources only if they are the same policy.
    identity: object
    problems: tuple[str, ...] = tuple(PROBLEMS)
    takes: str = "instance"
    # For a run, the digests of the single instances that it was trained on.
    trained_on: tuple[str, ...] | None = None

    def _loop(self, instance: Instance, episodes: int) -> Turn:
        seed = tracks.seed_of(instance)
        with seeded_globals(seed % 2**32), metered() as meter:
            scorer = Scorer(instance, episodes=episodes, seed=seed)
            self.function(scorer)
        # With the model, the days may be those of planning while it plays.
        plans = (self.provenance.uses, self.provenance.seen) == ("model", "zero-shot")
        return Turn(outcome_of(scorer), 0 if plans else meter.days, meter.seconds, meter.uses)

    def turns(
        self, instance: Instance, episodes: int, deterministic: bool, seed: int | None
    ) -> list[Turn]:
        """`seed` is that of a trainer."""
        if self.takes == "scorer":
            return [self._loop(instance, episodes)]
        with GLOBAL_RNG_LOCK if seed is None else seeded_globals(seed), metered() as meter:
            made = self.function(instance if seed is None else Trainer(instance, seed))
        models = made if isinstance(made, list | tuple) else [made]
        if not models or any(model is None for model in models):
            raise InputError("its function returned no policy. A loop's parameter is called scorer")
        if seed is not None and len(models) > 1:
            raise InputError("a trainer is for one seed, so its factory must return one policy")
        policies = [as_policy(model, Setting(instance)) for model in models]
        if any(policy.instance != instance for policy in policies):
            raise InputError(
                "it was made for another instance. Enter a function that makes it for each, "
                "such as lambda instance: adapt(model, env, instance)"
            )
        making = meter.days / len(policies), meter.seconds / len(policies)
        # A model that was trained elsewhere may show by its observations what it was given.
        by_hand = any(isinstance(getattr(p, "view", None), FeatureView) for p in policies)
        with metered() as playing:
            outcomes = [tracks.played(instance, p, episodes, deterministic) for p in policies]
        uses = [*meter.uses, *playing.uses, *(["features"] if by_hand else [])]
        return [Turn(outcome, *making, uses) for outcome in outcomes]


# The agent `team` began from the retired agent `generalist`, which met generated instances only.
_GENERALIST_COST = {"training_steps": 12_001_280, "training_seconds": 1392.681043918}


def _by_name(name: Any, instance: Instance) -> Any:
    # The suite tests agents outside their training range on purpose, so that is no warning here.
    return with_warnings(lambda: make_policies({"": name}, instance)[""])[0]


def _run(folder: Path) -> tuple[Provenance, tuple[str, ...]]:
    """And the `trained_on` of its `Entrant`."""
    with read_document(folder / AGENT, "agent") as body:
        settings = stored_settings(body["settings"])
        checksum = str(body["weights_sha256"])
        cost = {"training_steps": int(body["steps"]), "training_seconds": float(body["seconds"])}
        trained_on: tuple[str, ...] = () if settings.stages else (str(body["instance_digest"]),)
    facts: dict[str, Any] = {"fingerprint": checksum, "uses": uses_of(settings)}
    if settings.start_from in AGENT_NAMES:
        earlier, instances = _run(agent_folder(settings.start_from))
        cost = {part: amount + getattr(earlier, part) for part, amount in cost.items()}
        trained_on += instances
    elif settings.start_from == "generalist":
        cost = {part: amount + _GENERALIST_COST[part] for part, amount in cost.items()}
    elif settings.start_from:
        # That folder may hold anything by now.
        return Provenance(**facts), trained_on
    facts.update(cost, seen="zero-shot")
    return Provenance(**facts), trained_on


def _declared(function: Any) -> dict[str, Any]:
    return {name: getattr(function, name) for name in _DECLARED if hasattr(function, name)}


def _declared_division(model: Any) -> dict[str, Any]:
    """A model may have attributes of these names for reasons of its own."""
    found = {name: getattr(model, name, None) for name in ("uses", "seen")}
    allowed = {"uses": get_args(Uses), "seen": get_args(Seen)}
    return {
        name: value
        for name, value in found.items()
        if isinstance(value, str) and value in allowed[name]
    }


def _factory(function: Any, address: Any = None) -> Entrant:
    try:
        signature = inspect.signature(function)
        signature.bind(None)
    except (TypeError, ValueError):
        signature = None
    if not signature or next(iter(signature.parameters)) in ("obs", "observation", "observations"):
        raise InputError(
            f"{name_of(function)} must be a function from an instance to a policy. "
            "For a function f of the observation, pass lambda instance: f"
        )
    declared = _declared(function)
    takes = next(iter(signature.parameters))
    if not isinstance(declared.get("seen", ""), str):
        # A function may keep something else under that name.
        del declared["seen"]
    if takes == "trainer" and declared.setdefault("seen", "per-instance") != "per-instance":
        raise InputError(f'{name_of(function)} takes a trainer, so it has seen "per-instance"')
    # Without a fingerprint that repeats, its costs are never taken for those of an earlier run.
    code = secrets.token_bytes()
    with suppress(OSError, TypeError):
        if not getattr(function, "__closure__", None):
            whole = inspect.getsource(function) + repr(getattr(function, "__defaults__", None))
            code = whole.encode() + (
                Path(inspect.getfile(function)).read_bytes() if address else b""
            )
    provenance = Provenance(fingerprint=hashlib.sha256(code).hexdigest(), **declared)
    given = address or function
    return Entrant(partial(call_factory, given), provenance, given, takes=takes)


def _sources(given: Any) -> list[Entrant]:
    if isinstance(given, list | tuple):
        return [source for part in given for source in _sources(part)]
    if isinstance(given, NAME_TYPES):
        named = given in BASELINES or given in AGENT_NAMES
        if not named and (seeds := sorted(Path(given).glob("seed-*"))):
            return _sources(seeds)
        maker = resolve(given)
        if maker.address:
            return [_factory(imported(*maker.address), maker.address)]
        make = partial(_by_name, maker.folder or given)
        if maker.folder:
            own, trained_on = _run(maker.folder)
            return [Entrant(make, own, own.fingerprint, maker.problems, trained_on=trained_on)]
        own = Provenance(
            fingerprint=str(given),
            uses="observation" if given in RULES else "model",
            seen="zero-shot" if given in _UNTUNED else "per-instance",
        )
        return [Entrant(make, own, given, maker.problems)]
    if inspect.isclass(given) or not (hasattr(given, "predict") or is_a(given, "torch.Module")):
        return [_factory(given)]
    steps = getattr(given, "num_timesteps", None)
    division = _declared_division(given)
    provenance = Provenance(fingerprint=secrets.token_hex(), training_steps=steps, **division)
    return [Entrant(lambda _: given, provenance, id(given))]


class Entry:
    """One name in the table, with a source for each training seed, or one that trains `seeds`."""

    def __init__(self, name: str, given: Any, seeds: int = 1) -> None:
        self.name = name
        self._sources = _sources(given)
        self.baseline = given if isinstance(given, str) and given in BASELINES else None
        takes = {source.takes for source in self._sources}
        self.is_loop = "scorer" in takes
        self.is_run = all(source.trained_on is not None for source in self._sources)
        self.is_named = self.is_run or self.baseline is not None
        self.training_seeds = list(range(seeds)) if "trainer" in takes else []
        if self.training_seeds and len(self._sources) > 1:
            raise InputError(f"{name} must be one factory: the suite calls it with each seed")
        provenance = [source.provenance for source in self._sources]
        if not provenance:
            raise InputError(f"{name} lists no policy")
        if len({origin.uses for origin in provenance}) > 1:
            raise InputError(
                f"the seeds of {name} are not of one method: they use different inputs"
            )
        seen = {origin.seen for origin in provenance}
        identities = [source.identity for source in self._sources]
        if any(identities.count(identity) > 1 for identity in identities):
            raise InputError(f"{name} lists the same policy twice, which is no second seed")
        steps: list[Any] = [origin.training_steps for origin in provenance]
        seconds: list[Any] = [origin.training_seconds for origin in provenance]
        fingerprints = repr([origin.fingerprint for origin in provenance] + self.training_seeds)
        self.provenance = Provenance(
            fingerprint=hashlib.sha256(fingerprints.encode()).hexdigest()[:20],
            uses=provenance[0].uses,
            seen=seen.pop() if len(seen) == 1 else "undeclared",
            training_steps=None if None in steps else round(sum(steps) / len(provenance)),
            training_seconds=None if None in seconds else sum(seconds) / len(provenance),
        )

    @property
    def problems(self) -> list[str]:
        return [kind for kind in PROBLEMS if all(kind in s.problems for s in self._sources)]

    def fits(self, instance: Instance) -> bool:
        return problem_of(instance) in self.problems

    def seen_on(self, track: tracks.Track, simulated: bool) -> Seen:
        """A run declares nothing itself. It is zero-shot only where its training met no test."""
        if not self.is_run:
            return self.provenance.seen
        trained_on = [digest for source in self._sources for digest in source.trained_on or ()]
        if any(has_digest(test, digest) for test in track.tests.values() for digest in trained_on):
            return "undeclared"
        return "per-instance" if simulated else self.provenance.seen

    def turns(
        self, instance: Instance, episodes: int, deterministic: bool, seed: int | None
    ) -> list[Turn]:
        """One for each training seed, or for the one `seed` of `training_seeds`."""
        return [
            turn
            for source in self._sources
            for turn in source.turns(instance, episodes, deterministic, seed)
        ]


def entries_of(policies: Any, seeds: int) -> list[Entry]:
    policies = by_name(policies)
    if not policies:
        raise InputError("name at least one policy")
    return [Entry(str(name), given, seeds) for name, given in policies.items()]
