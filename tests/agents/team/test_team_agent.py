import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch

import oracles
from cases import random_team
from hrsp_gym import InputError, TeamGenerator, load_instance, sample_action
from hrsp_gym.agents import TrainSettings, load_agent, train
from hrsp_gym.agents.runs.weights import snapshot
from hrsp_gym.agents.team.learner import TeamLearner, _gains
from hrsp_gym.agents.team.network import TeamNetwork
from hrsp_gym.baselines import evaluate
from hrsp_gym.baselines.lookahead.planner import BEST, CHOSEN, CHOSEN_TODAY
from hrsp_gym.features.workload import booking_costs
from hrsp_gym.planning import apply_decision
from hrsp_gym.process.spaces import as_batch
from hrsp_gym.process.territories import territories


def noisy_network():
    torch.manual_seed(0)
    network = TeamNetwork()
    for layer in (network.unseen, network.place, network.context):
        torch.nn.init.normal_(layer.weight, std=0.05)
    return network


def test_no_single_change_improves_on_the_auction_as_torch_and_the_process_score_it():
    rng, network, checked = np.random.default_rng(0), noisy_network(), 0
    for seed in range(12):
        team = random_team(rng, costs={})
        env, lineup = gym.make("HRSPTeam-v0", instance=team), network.lineup(team, (0, 1, 2))
        policy, days = network.bidding(team, lineup, 50), team.wait_target_days.max()
        env.reset(seed=seed), env.action_space.seed(seed)
        observation = [env.step(sample_action(env)) for _ in range(3)][-1][0]
        waiting, batch = oracles.referrals_of(observation["y"]), as_batch(observation)

        def total(action):
            _, scores, inputs, _ = policy.search(batch, action[None])  # noqa: B023
            values = network.values(lineup, torch.from_numpy(inputs))[:, 0].detach().numpy()  # noqa: B023
            prices, cost = lineup.scales[:, 0], 0  # noqa: B023
            assert scores[0, :, CHOSEN] == pytest.approx(values * prices, abs=2e-3)
            for m, day in enumerate(apply_decision(team, observation, action)[1].nurses):  # noqa: B023
                own = territories(team)[m].instance  # noqa: B023
                cost += oracles.day_cost(own, day.served + day.diversions)
                cost -= prices[m] * own.visit_hours @ (day.served + day.diversions).sum(axis=1)
                cost += booking_costs(own, prices[m])[
                    day.decisions[:, 0], day.decisions[:, 2]
                ].sum()
            return cost + values @ prices

        action, scores, *_ = policy.search(batch, np.full((1, team.max_referrals), -1))
        masks, best = env.unwrapped.action_masks().reshape(team.max_referrals, -1), total(action[0])
        assert masks[np.arange(len(masks)), action[0]].all()
        assert scores[0, :, BEST].sum() == pytest.approx(best, abs=1e-2)
        singly = network.bidding(team, lineup, 1).decide(batch)[0]
        assert best <= total(singly) + 1e-2
        for n, choice in itertools.product(range(len(waiting)), range(1 + 3 * days)):
            if masks[n, choice]:
                assert total(np.where(np.arange(len(masks)) == n, choice, action[0])) >= best - 1e-2
                checked += 1
    assert checked > 100


def test_the_gains_that_staffing_learns_add_up_to_the_shaped_reward():
    from hrsp_gym.wrappers import WorkloadShaping

    network, team = noisy_network(), load_instance("team-2")
    lineup, env = (
        network.lineup(team, (0, 1)),
        WorkloadShaping(gym.make("HRSPTeam-v0", instance=team)),
    )
    lineup = lineup._replace(scales=lineup.scales * [1, 0.5, 1, 1])
    policy, observation = network.bidding(team, lineup), env.reset(seed=0)[0]
    for _ in range(15):
        forced, batch = sample_action(env)[None], as_batch(observation)
        actions, scores, *_ = policy.search(batch, forced)
        observation, reward, *_ = env.step(actions[0])
        # The wrapper charges a constant for 0.8 of the 15 hours that are asked for.
        assert _gains(lineup, batch, actions, scores[..., CHOSEN_TODAY]).sum() == pytest.approx(
            reward + 60
        )


def test_training_on_generated_teams_resumes_and_serves_any_team(tmp_path, monkeypatch):
    stage = TeamGenerator(nurses=(1, 1), services=(1, 1), shortest_visit_hours=1)
    options = {"steps": 3000, "envs": 32, "checkpoints": 2, "selection_episodes": 2}
    settings = TrainSettings(algorithm="team", start_from="team", instance="team", **options)
    folder, train_until, began = tmp_path / "run", TeamLearner.train_until, []

    def crash_once_in_the_second_half(learner, steps):
        states = learner.optimizer.state_dict()["state"]
        moments = {index: state["exp_avg"].clone() for index, state in states.items()}
        if learner.steps >= 1500:
            began.append((learner.steps, snapshot(learner.network), moments))
        if len(began) == 1:
            raise KeyboardInterrupt
        train_until(learner, steps)

    monkeypatch.setattr(TeamLearner, "train_until", crash_once_in_the_second_half)
    with pytest.raises(KeyboardInterrupt):
        train(settings, folder)
    train(settings, folder, resume=True)
    lost, resumed = began[:2]
    assert lost[0] >= 1500 and lost[2]
    torch.testing.assert_close(resumed, lost, rtol=0, atol=0)
    for team in (stage(0), "team-8", "tiny"):
        assert len(load_agent(folder, team).roster) > 0
    score = evaluate(
        {"it": load_agent(folder, "team")}, reference="alp", episodes=3, days=100
    ).policies["it"]
    assert score.saving_percent > 0
    for wrong, message in (
        ({"algorithm": "value-v2", "stages": [stage]}, "for one nurse"),
        ({"algorithm": "team"}, "is for teams"),
        ({"algorithm": "value-v2", "start_from": "team"}, "another kind"),
    ):
        with pytest.raises(InputError, match=message):
            train(TrainSettings(**wrong), tmp_path / message[:3])
    with pytest.raises(InputError, match="the agent 'model-free'"):
        load_agent("generalist-v2", "team")


@pytest.mark.parametrize("name", ["team", "team-2", "team-8", "team-20"])
def test_the_shipped_agent_is_ahead_of_alp_pooled(name):
    episodes, agent = max(32 // len(load_instance(name).nurses), 3), load_agent("team", name)
    report = evaluate({"it": agent}, name, reference="alp-pooled", episodes=episodes, days=150)
    assert report.policies["it"].saving_percent > 0


def test_the_shipped_agent_employs_those_who_pay():
    import dataclasses

    def roster(hours, *wages):
        nurses = [{"employment_cost": wage} for wage in wages]
        team = dataclasses.replace(
            load_instance("base"), demand={"daily_hours": hours}, nurses=nurses
        )
        return load_agent("team", team).roster

    # A shift of care is worth about 30. The demand fills one nurse's, or all three.
    assert len(roster(5, 10, 10, 10)) == 1
    assert roster(24, 10, 60, 10) == (0, 2) and roster(24, 10, 10, 10) == (0, 1, 2)
