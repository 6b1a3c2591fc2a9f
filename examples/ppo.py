"""PPO for any agency, from the `cells` observation and the true reward, in CleanRL's style.

    python ppo.py --instance team --minutes 20

Copy this file and change it. It differs from the usual PPO in three ways.

1. Groups of environments meet the same patients (common random numbers). Taking a group's mean off
   the advantages and the value errors removes the variance that comes from random arrivals.
2. Each nurse has her own reward and value, and a referral's advantage is the sum of those of the
   nurses who may take it. The ratio is clipped for each referral.
3. The network also predicts each nurse's reward and her return from tomorrow on, given the action.
   Its logits are differences between such predictions, so fitting them improves the policy too.
"""

import argparse
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import torch
from torch import Tensor

from hrsp_gym.agents import AgencyNetwork
from hrsp_gym.baselines import Scorer


@dataclasses.dataclass
class Args:
    instance: str = "base"  # a name, or the path of a TOML file
    reference: str = ""  # the one baseline to score against; by default alp, with alp-load beside
    minutes: float = 10.0  # of training, on one core
    seed: int = 0
    save: str = ""  # a new file for the weights
    episodes: int = 25  # to score on

    nurse_days: int = 256  # in a step of all environments, which is also a minibatch
    group_size: int = 8
    num_steps: int = 16  # days in a rollout
    episode_rollouts: int = 10
    update_epochs: int = 1
    learning_rate: float = 3e-3  # it rises over the first rollouts, and then falls to 0
    gae_lambda: float = 0.7
    clip_coef: float = 0.2
    ent_coef: float = 0.0
    vf_coef: float = 10.0
    state_coef: float = 0.2  # the weight of the state's value, beside those given the action
    between_coef: float = 0.05  # the weight of value errors that a whole group shares
    max_grad_norm: float = 10.0


class Step(NamedTuple):
    """One day of B environments, with N rows for referrals and M nurses."""

    obs: dict[str, Tensor]
    action: Tensor  # (B, N)
    log_probs: Tensor  # (B, N)
    rewards: Tensor  # (B, M)
    values: Tensor  # (B, M) of the state
    action_values: Tensor  # (B, M) of the state and the action


def tensors(obs: dict[str, Any]) -> dict[str, Tensor]:
    return {name: torch.from_numpy(part) for name, part in obs.items()}


def centred(values: Tensor, size: int) -> Tensor:
    """Take the mean of each `size` neighbouring environments off their (B, M) values."""
    groups = torch.unflatten(values, 0, (-1, size))
    return (groups - groups.mean(dim=1, keepdim=True)).flatten(0, 1)


def by_referral(obs: dict[str, Tensor], advantages: Tensor) -> Tensor:
    """Return (B, N) the sum of the (B, M) advantages of the nurses who may take each referral."""
    present = obs["takers"][..., 0]
    nurses = obs["takers"][..., 1].long()
    return (advantages.gather(1, nurses.flatten(1)).view_as(nurses) * present).sum(dim=2)


def surprise(step: Step, future: Tensor, group_size: int) -> list[float]:
    """Return for each environment the mean size of its nurses' advantages, as the loss has them."""
    sizes = centred(step.rewards + future - step.values, group_size).abs().sum(dim=1)
    return (sizes / step.obs["nurses"][..., 0].sum(dim=1)).tolist()


def loss_of(network: AgencyNetwork, step: Step, future: Tensor, args: Args) -> Tensor:
    """`future` (B, M) is the discounted λ-return from the next day on."""
    new = network(step.obs, step.action)
    returns = step.rewards + future
    waiting = step.obs["waiting"][..., 0] > 0
    advantages = by_referral(step.obs, centred(returns - step.values, args.group_size))[waiting]
    advantages = advantages / (advantages.square().mean().sqrt() + 1e-8)
    ratio = (new.referral_log_probs - step.log_probs)[waiting].exp()
    clipped = ratio.clamp(1 - args.clip_coef, 1 + args.clip_coef)
    policy_loss = -torch.minimum(ratio * advantages, clipped * advantages).sum()
    policy_loss = (policy_loss - args.ent_coef * new.entropy.sum()) / waiting.sum().clamp(min=1)

    # Errors are measured in hours of rejected care.
    price = step.obs["agency"][:, :1].clamp(min=1e-3)
    value_loss = ((new.nurse_rewards - step.rewards) / price).square().mean()
    for error, weight in (
        (new.nurse_futures - future, 1.0),
        (new.nurse_values - returns, args.state_coef),
    ):
        within = centred(error / price, args.group_size).square().mean()
        between = centred(error / price, len(error)).square().mean() - within
        value_loss = value_loss + weight * (within + args.between_coef * between)
    # Under a curriculum, the rows of absent nurses are zero, and must not thin out the mean.
    loss: Tensor = policy_loss + args.vf_coef * value_loss / step.obs["nurses"][..., 0].mean()
    return loss


def env_options(args: Args) -> dict[str, Any]:
    """Return the options of `gym.make_vec` that `PPO` needs."""
    return {
        "observation": "cells",
        "nurse_rewards": True,
        "group_size": args.group_size,
        "max_episode_steps": args.num_steps * args.episode_rollouts,
        "threads": 1,
    }


class PPO:
    """`progress` gives the share of the run that is done."""

    def __init__(self, envs: Any, args: Args, progress: Callable[[], float]) -> None:
        if args.group_size != envs.unwrapped.group_size or args.group_size < 2:
            raise ValueError("the environments need the group_size of the Args, which is 2 or more")
        if envs.metadata["autoreset_mode"].value == "SameStep":
            raise ValueError("PPO resets the environments itself, so leave out autoreset_mode")
        torch.manual_seed(args.seed)
        self.envs = envs
        self.args = args
        self.progress = progress
        self.rollouts = 0
        self.network = AgencyNetwork()
        self.optimizer = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99))
        self.obs = tensors(envs.reset(seed=args.seed)[0])
        self.daily_cost = 0.0
        self.is_truncated = False

    @torch.no_grad()
    def play(self) -> tuple[list[Step], list[Tensor]]:
        """Return a rollout, and for each of its days the discounted λ-return from the next on.

        A rollout ends early with its episodes, which all environments finish together.
        """
        if self.is_truncated:
            self.obs = tensors(self.envs.reset()[0])
        steps = []
        costs = []
        for _ in range(self.args.num_steps):
            out = self.network(self.obs)
            obs, _, _, truncated, info = self.envs.step(out.action.numpy())
            rewards = torch.from_numpy(info["nurse_rewards"]).float()
            values = out.nurse_values, out.nurse_rewards + out.nurse_futures
            steps.append(Step(self.obs, out.action, out.referral_log_probs, rewards, *values))
            self.obs = tensors(obs)
            costs.append(info["cost"].mean())
            self.is_truncated = truncated.any()
            if self.is_truncated:
                break
        self.daily_cost = sum(costs) / len(costs)

        # Each nurse's λ-returns bootstrap on the values of the next actions.
        out = self.network(self.obs)
        gamma = self.obs["agency"][:, 1:2]
        futures: list[Tensor] = []
        next_values = returns = out.nurse_rewards + out.nurse_futures
        for step in reversed(steps):
            futures.insert(0, gamma * torch.lerp(next_values, returns, self.args.gae_lambda))
            next_values = step.action_values
            returns = step.rewards + futures[0]
        return steps, futures

    def learn(self, steps: int) -> None:
        """Train for at least so many more days, counted over all environments."""
        args = self.args
        while steps > 0:
            self.rollouts += 1
            share = max(min(self.rollouts / 10, 1 - self.progress()), 0)
            self.optimizer.param_groups[0]["lr"] = args.learning_rate * share
            days, futures = self.play()
            steps -= len(days) * self.envs.num_envs
            if hasattr(self.envs, "report_scores"):  # for level replay, in a study of curricula
                pairs = zip(days, futures, strict=True)
                self.envs.report_scores([surprise(*pair, args.group_size) for pair in pairs])

            # A minibatch is one day of all environments, so that groups stay whole.
            for _ in range(args.update_epochs):
                for day in torch.randperm(len(days)).tolist():
                    self.optimizer.zero_grad()
                    torch.autograd.backward(loss_of(self.network, days[day], futures[day], args))
                    torch.nn.utils.clip_grad_norm_(self.network.parameters(), args.max_grad_norm)
                    self.optimizer.step()

    def predict(self, obs: dict[str, Any]) -> tuple[Any, None]:
        return self.network.predict(obs)

    def save(self, path: str) -> None:
        torch.save(self.network.state_dict(), path)


def train(args: Args) -> PPO:
    """Train a new network for `args.minutes` of processor time."""
    torch.set_num_threads(1)
    env: Any = gym.make("hrsp_gym:HRSP-v0", instance=args.instance, observation="cells")
    groups = max(args.nurse_days // (env.observation_space["nurses"].shape[0] * args.group_size), 1)
    size = groups * args.group_size
    began = time.process_time()
    envs = gym.make_vec("HRSP-v0", size, instance=args.instance, **env_options(args))
    ppo = PPO(envs, args, lambda: (time.process_time() - began) / (60 * args.minutes))
    while (done := ppo.progress()) < 1:
        ppo.learn(args.num_steps * size)
        if ppo.rollouts % args.episode_rollouts == 0:
            days = ppo.rollouts * args.num_steps * size
            print(f"{done:4.0%} {days:>11,} days, daily cost {ppo.daily_cost:.2f}", flush=True)
    return ppo


def score(ppo: PPO, args: Args) -> str:
    """Compare the network's most likely actions with the reference's, on the same patients."""
    scorer = Scorer(args.instance, reference=args.reference or None, episodes=args.episodes)
    makers = [lambda: scorer.make(observation="cells")] * min(args.episodes, 100)
    envs: Any = gym.vector.SyncVectorEnv(makers)
    obs, _ = envs.reset()
    while not scorer.done:
        obs, *_ = envs.step(ppo.predict(obs)[0])
    return str(scorer.report("ppo"))


def main() -> None:
    parser = argparse.ArgumentParser(description="Train PPO on an agency, and score it.")
    for field in dataclasses.fields(Args):
        flag = "--" + field.name.replace("_", "-")
        default = field.default
        parser.add_argument(flag, type=type(default), default=default, help="default: %(default)r")
    args = Args(**vars(parser.parse_args()))
    if args.save and Path(args.save).exists():
        parser.error(f"{args.save} exists already")
    ppo = train(args)
    if args.save:
        ppo.save(args.save)
    print(score(ppo, args))


if __name__ == "__main__":
    main()
