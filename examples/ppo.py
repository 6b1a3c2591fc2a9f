"""PPO for any agency and any network, on the `cells` observation, in CleanRL's style.

    python ppo.py --instance team --minutes 5
    python ppo.py --network set_network:SetNetwork  # your copy of the network

Copy this file and change it. It is PPO with the clipped objective and GAE (Schulman et al., 2017).
Three additions suit it to this problem, and each has a flag that turns it off.

1. `--no-moved-reward`. Accepting a patient is rewarded at once, and costs only over the next weeks.
   `reward_shift` moves that reward to the days of her visits, using nothing but the observation.
2. `--group-size 1`. Groups of environments meet the same patients. Taking a group's mean off its
   advantages and value errors removes the variance that comes from random arrivals.
3. `--no-nurse-credit`. Each nurse has her own reward and value. A referral's advantage is the sum
   of those of the nurses who may take it, and not that of the whole team.

A network is a torch module that is made without arguments. It is called as
`network(observation, action=None, deterministic=False)`, with a batch of B observations as tensors.
It samples an action unless it is given one, and returns an object with these four tensors.

    action              (B, N) a whole number for each of the N rows of `waiting`
    referral_log_probs  (B, N) the log-probability of each, given those before it; 0 in unused rows
    entropy             (B,)   the sum of the referrals' entropies
    nurse_values        (B, M) each nurse's expected return, in the units of the cost
"""

import argparse
import dataclasses
import pkgutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import torch
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from hrsp_gym.baselines import Scorer
from hrsp_gym.cells import AgencyColumn, CellColumn, NurseColumn, TakerColumn

NETWORKS = {"sets": "hrsp_gym.agents:SetNetwork", "agency": "hrsp_gym.agents:AgencyNetwork"}
# AgencyNetwork prices calendars in the true cost, and learns mostly by fitting its values. With
# `--network agency` these are the defaults. In a program, write `Args(**AGENCY_ARGS)`.
AGENCY_ARGS: dict[str, Any] = {
    "network": "agency",
    "moved_reward": False,
    "nurse_days": 256,
    "learning_rate": 1e-3,
    "gamma": 0.99,
    "ent_coef": 0.0,
    "vf_coef": 10.0,
    "shared_coef": 0.01,
    "gae_lambda": 0.9,
}
Observation = dict[str, Tensor]


@dataclasses.dataclass
class Args:
    instance: str = "base"  # a name, or the path of a TOML file
    network: str = "sets"  # or "agency", or your own as "module:Class"
    reference: str = ""  # the one baseline to score against; by default alp, with alp-load beside
    minutes: float = 5.0  # of training, on one core
    seed: int = 0
    device: str = "cpu"
    log_dir: str = "runs"  # each run makes a folder in it for TensorBoard; "" for none
    save: str = ""  # a new file for the weights
    episodes: int = 25  # to score on

    moved_reward: bool = True
    group_size: int = 8  # so many environments meet the same patients
    nurse_credit: bool = True

    nurse_days: int = 1024  # in a step of all environments, which is also a minibatch
    num_steps: int = 8  # days in a rollout
    episode_rollouts: int = 40
    update_epochs: int = 1
    learning_rate: float = 2e-2  # at first; it falls to 0
    gamma: float = 0.95
    gae_lambda: float = 0.7
    clip_coef: float = 0.2
    ent_coef: float = 0.03  # at first; it falls to 0
    vf_coef: float = 0.3  # value errors are measured in hours of rejected care
    shared_coef: float = 0.1  # the weight of the part of those errors that a whole group shares
    max_grad_norm: float = 0.5


class Step(NamedTuple):
    """One day of B environments, with N rows for referrals and M nurses."""

    obs: Observation
    action: Tensor  # (B, N)
    log_probs: Tensor  # (B, N)
    rewards: Tensor  # (B, M)
    values: Tensor  # (B, M)


def reward_shift(obs: Observation, action: Tensor) -> Tensor:
    """Return (B, M) what to add to each nurse's reward, so that care is paid when it is given.

    She is charged the expected discounted hours of each patient whom she takes, and is paid for the
    hours that are due today. In expectation the two cancel, so the best policy stays as it is.
    """
    _, discount, windows, days = obs["agency"].T[:, :, None]
    booking = (action - 1).clamp(min=0)
    nurse = booking // (windows * days).long()
    first_day = booking % days

    # Her n visits are worth (1 - E[g^n]) / (1 - g), where n is taken to have a gamma distribution.
    new = obs["waiting"]
    decay = (-discount.log() * new[..., CellColumn.PATTERN]).clamp(min=1e-6)
    mean = new[..., CellColumn.MEAN].clamp(min=1)
    dispersion = (new[..., CellColumn.SPREAD].square() / mean).clamp(min=1e-6)
    visits = torch.expm1(-mean / dispersion * torch.log1p(dispersion * decay)) / torch.expm1(-decay)
    net_visits = 1.0 * (first_day == 0) - discount**first_day * visits
    new_hours = (action > 0) * new[..., CellColumn.HOURS] * net_visits

    booked = obs["cells"]
    is_due = booked[..., CellColumn.DAY] == 0
    due_hours = is_due * booked[..., CellColumn.COUNT] * booked[..., CellColumn.HOURS]
    hours = torch.zeros_like(obs["nurses"][..., NurseColumn.PRESENT])
    hours.scatter_add_(1, obs["cell_nurses"].long(), due_hours)
    hours.scatter_add_(1, nurse, new_hours)
    return obs["agency"][:, AgencyColumn.REJECTION, None] * hours


def in_hours(obs: Observation, costs: Tensor) -> Tensor:
    """Return (B, M) costs as hours of rejected care, and zero for absent nurses."""
    price = obs["agency"][:, AgencyColumn.REJECTION, None]
    return costs / torch.where(price > 0, price, 1) * obs["nurses"][..., NurseColumn.PRESENT]


def centred(advantages: Tensor, group_size: int) -> Tensor:
    """Take each group's mean off (B, M) advantages. Without groups, take off the batch's mean."""
    size = group_size if group_size > 1 else len(advantages)
    groups = advantages.view(-1, size, advantages.shape[1])
    return (groups - groups.mean(dim=1, keepdim=True)).flatten(0, 1)


def by_referral(obs: Observation, advantages: Tensor, nurse_credit: bool) -> Tensor:
    """Return (B, N) the advantage of each referral's choice, from the nurses' (B, M)."""
    takers = obs["takers"]
    if not nurse_credit:
        return advantages.sum(dim=1, keepdim=True).expand(takers.shape[:2])
    nurses = takers[..., TakerColumn.NURSE].long()
    of_takers = advantages.gather(1, nurses.flatten(1)).view_as(nurses)
    return (of_takers * takers[..., TakerColumn.PRESENT]).sum(dim=2)


def surprise(obs: Observation, advantages: Tensor, group_size: int) -> list[float]:
    """Return for each environment the mean size of its nurses' advantages, as the loss has them."""
    sizes = centred(in_hours(obs, advantages), group_size).abs().sum(dim=1)
    return (sizes / obs["nurses"][..., NurseColumn.PRESENT].sum(dim=1)).tolist()


def policy_loss(log_ratios: Tensor, advantages: Tensor, clip_coef: float) -> Tensor:
    """Return minus the sum of PPO's clipped objective over some referrals."""
    advantages = advantages / (advantages.square().mean().sqrt() + 1e-8)
    ratios = log_ratios.exp()
    clipped = ratios.clamp(1 - clip_coef, 1 + clip_coef)
    return -torch.minimum(ratios * advantages, clipped * advantages).sum()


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
    """A new network and its training. `progress` gives the share of the run that is done."""

    def __init__(self, envs: Any, args: Args, progress: Callable[[], float]) -> None:
        if args.group_size != envs.unwrapped.group_size:
            raise ValueError("the environments need the group_size of the Args")
        if envs.metadata["autoreset_mode"].value == "SameStep":
            raise ValueError("PPO resets the environments itself, so leave out autoreset_mode")
        torch.manual_seed(args.seed)
        self.envs = envs
        self.args = args
        self.progress = progress
        make_network = pkgutil.resolve_name(NETWORKS.get(args.network, args.network))
        self.network = make_network().to(args.device)
        self.optimizer = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        # Environment i gets seed + i, so runs need seeds that lie far apart to share no patients.
        self.obs = self.tensors(envs.reset(seed=args.seed << 16)[0])
        self.is_truncated = False
        self.rollouts = 0
        self.days = 0
        self.mean_reward = 0.0
        self.logs: dict[str, float] = {}

    def tensors(self, obs: dict[str, Any]) -> Observation:
        return {key: torch.as_tensor(part, device=self.args.device) for key, part in obs.items()}

    @torch.no_grad()
    def play(self) -> list[Step]:
        """Return a rollout. It ends early with its episodes, which all end together."""
        if self.is_truncated:
            self.obs = self.tensors(self.envs.reset()[0])
        steps = []
        costs = []
        for _ in range(self.args.num_steps):
            out = self.network(self.obs)
            obs, _, _, truncated, info = self.envs.step(out.action.cpu().numpy())
            rewards = torch.as_tensor(info["nurse_rewards"], device=self.args.device).float()
            if self.args.moved_reward:
                rewards += reward_shift(self.obs, out.action)
            steps.append(
                Step(self.obs, out.action, out.referral_log_probs, rewards, out.nurse_values)
            )
            costs.append(info["cost"].mean())
            self.obs = self.tensors(obs)
            self.is_truncated = truncated.any()
            if self.is_truncated:
                break
        self.logs["charts/daily_cost"] = sum(costs) / len(costs)
        return steps

    @torch.no_grad()
    def advantages(self, steps: list[Step]) -> list[Tensor]:
        """Return (B, M) for each day, by GAE. Episodes are only truncated, so it bootstraps."""
        args = self.args
        # Rewards are centred on their running mean, which keeps the values near 0.
        nurses = self.obs["nurses"][..., NurseColumn.PRESENT].sum()
        mean = float(sum(step.rewards.sum() for step in steps) / (nurses * len(steps)))
        self.mean_reward += (mean - self.mean_reward) / min(self.rollouts, 10)

        next_values = self.network(self.obs).nurse_values
        advantage = torch.zeros_like(next_values)
        found = []
        for step in reversed(steps):
            error = step.rewards - self.mean_reward + args.gamma * next_values - step.values
            advantage = error + args.gamma * args.gae_lambda * advantage
            found.append(advantage)
            next_values = step.values
        return found[::-1]

    def update(self, step: Step, advantages: Tensor, ent_coef: float) -> None:
        """Take one step of the gradient on one day of all environments."""
        args = self.args
        obs = step.obs
        new = self.network(obs, step.action)
        is_waiting = obs["waiting"][..., CellColumn.COUNT] > 0
        referrals = is_waiting.sum().clamp(min=1)
        credit = centred(in_hours(obs, advantages), args.group_size)
        credit = by_referral(obs, credit, args.nurse_credit)[is_waiting]
        log_ratios = (new.referral_log_probs - step.log_probs)[is_waiting]
        pg_loss = policy_loss(log_ratios, credit, args.clip_coef) / referrals
        entropy = new.entropy.sum() / referrals
        errors = in_hours(obs, new.nurse_values - (step.values + advantages))
        squares = torch.lerp(centred(errors, args.group_size) ** 2, errors**2, args.shared_coef)
        value_loss = squares.sum() / obs["nurses"][..., NurseColumn.PRESENT].sum()

        self.optimizer.zero_grad()
        torch.autograd.backward(pg_loss - ent_coef * entropy + args.vf_coef * value_loss)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), args.max_grad_norm, foreach=True)
        self.optimizer.step()
        self.logs["losses/policy_loss"] = pg_loss.item()
        self.logs["losses/value_loss"] = value_loss.item()
        self.logs["losses/entropy"] = entropy.item()
        self.logs["losses/approx_kl"] = (log_ratios.square().sum() / referrals).item() / 2

    def learn(self, steps: int) -> None:
        """Train for at least so many more days, counted over all environments."""
        args = self.args
        end = self.days + steps
        while self.days < end:
            self.rollouts += 1
            left = max(1 - self.progress(), 0)
            self.optimizer.param_groups[0]["lr"] = args.learning_rate * left
            rollout = self.play()
            advantages = self.advantages(rollout)
            self.days += len(rollout) * self.envs.num_envs
            if hasattr(self.envs, "report_scores"):  # for level replay, in a study of curricula
                self.envs.report_scores(
                    [surprise(self.obs, day, args.group_size) for day in advantages]
                )
            for _ in range(args.update_epochs):
                for day in torch.randperm(len(rollout)).tolist():
                    self.update(rollout[day], advantages[day], args.ent_coef * left)

    @torch.no_grad()
    def predict(self, obs: dict[str, Any]) -> tuple[Any, None]:
        """Return the most likely choices for a batch of observations, and None."""
        return self.network(self.tensors(obs), deterministic=True).action.cpu().numpy(), None

    def save(self, path: str) -> None:
        torch.save(self.network.state_dict(), path)


def make_envs(args: Args) -> Any:
    """Return whole groups of environments, with about `args.nurse_days` nurses in all."""
    env: Any = gym.make("HRSP-v0", instance=args.instance, observation="cells")
    nurses = env.observation_space["nurses"].shape[0]
    size = max(args.nurse_days // (nurses * args.group_size), 1) * args.group_size
    return gym.make_vec("HRSP-v0", size, instance=args.instance, **env_options(args))


def train(args: Args) -> PPO:
    """Train a new network for `args.minutes` of processor time."""
    torch.set_num_threads(1)
    ppo = PPO(make_envs(args), args, lambda: (time.process_time() - began) / (60 * args.minutes))
    name = f"{Path(args.instance).stem}__{args.seed}__{time.time_ns()}"
    writer: Any = SummaryWriter(Path(args.log_dir, name)) if args.log_dir else None
    began = time.process_time()
    while (done := ppo.progress()) < 1:
        ppo.learn(1)
        if writer:
            ppo.logs["charts/days_per_second"] = ppo.days / (time.process_time() - began)
            for tag, value in ppo.logs.items():
                writer.add_scalar(tag, value, ppo.days)
        if ppo.rollouts % args.episode_rollouts == 0:
            cost = ppo.logs["charts/daily_cost"]
            print(f"{done:4.0%} {ppo.days:>11,} days, daily cost {cost:.2f}", flush=True)
    if writer:
        writer.close()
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
        kind: dict[str, Any] = {"type": type(field.default)}
        if isinstance(field.default, bool):
            kind = {"action": argparse.BooleanOptionalAction}
        parser.add_argument(flag, default=field.default, help="default: %(default)r", **kind)
    if parser.parse_args().network == "agency":
        parser.set_defaults(**AGENCY_ARGS)
    args = Args(**vars(parser.parse_args()))
    if args.save and Path(args.save).exists():
        parser.error(f"{args.save} exists already")
    if not Path(args.save).parent.is_dir():
        parser.error(f"the folder of {args.save} does not exist")
    ppo = train(args)
    if args.save:
        ppo.save(args.save)
    print(score(ppo, args))


if __name__ == "__main__":
    main()
