from cases import TOWN
from hrsp_gym import load_instance
from hrsp_gym.baselines import POLICY_NAMES, evaluate, make_policy
from hrsp_gym.baselines.alp_load.fit import Fit


def test_every_baseline_runs_on_a_users_map():
    names = [name for name in POLICY_NAMES if name not in ("optimal", "sb", "alp-load", "rollout")]
    town = TOWN / "town.toml"
    policies = {name: name for name in names} | {
        "sb": make_policy("sb", town, threshold=3, scenarios=10),
        "alp-load": make_policy(
            "alp-load", town, weights=Fit(load_instance(town)).run(5).weights[0]
        ),
        "rollout": make_policy("rollout", town, samples=2, days=4, candidates=2),
    }
    scores = evaluate(policies, town, reference="alp", episodes=3, days=60).policies
    assert (
        max(scores[name].value for name in ("alp", "alp-load", "myopic", "sb"))
        < scores["reject-all"].value
    )
