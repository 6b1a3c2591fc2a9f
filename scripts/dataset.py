"""hrsp dataset"""

from typing import Annotated

from typer import Argument, Option

from ..instances import load_instance
from . import options as o


def run(
    dataset_id: Annotated[str, Argument(help="Such as hrsp/base/alp-v0.")],
    instance: o.InstanceName = "base",
    policy: Annotated[str, Option(help="A baseline, a shipped agent or a run folder.")] = "alp",
    episodes: Annotated[int, Option(help="Episodes to record.")] = 10,
    days: o.Days = 365,
    seed: o.Seed = 0,
) -> None:
    """Record a policy as a Minari dataset."""
    from ..data.dataset import record_dataset

    chosen = o.policies_for([policy], load_instance(instance))[policy]
    dataset = record_dataset(dataset_id, chosen, instance, episodes=episodes, days=days, seed=seed)
    print(f"{dataset_id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
