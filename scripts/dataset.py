"""hrsp dataset"""

from typing import Annotated

from typer import Argument, Option

from hrsp_gym.data.dataset import check_dataset_id, record_dataset

from . import options as o


def run(
    dataset_id: Annotated[str, Argument(help="Such as hrsp/base/alp-v0.")],
    instance: o.InstanceName = "base",
    policy: Annotated[str, Option(help="A baseline, a shipped agent or a run folder.")] = "alp",
    episodes: Annotated[int, Option(help="Episodes to record.")] = 10,
    days: o.Days = 365,
    seed: o.Seed = 0,
    observation: Annotated[
        str | None, Option(help="plain, cells, flat, features or compact.  [default: plain]")
    ] = None,
    flat: Annotated[bool, Option("--flat", help="Record one vector for each observation.")] = False,
    sequential: Annotated[bool, Option("--sequential", help="Record one referral a step.")] = False,
    reference: Annotated[str, Option(help="The policy whose normalised score is 1.")] = "alp",
) -> None:
    """Record a policy as a Minari dataset."""
    check_dataset_id(dataset_id)
    dataset = record_dataset(
        dataset_id,
        policy,
        instance,
        episodes=episodes,
        days=days,
        seed=seed,
        flat=flat,
        sequential=sequential,
        reference=reference,
        **o.given(observation=observation),
    )
    print(f"{dataset_id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
