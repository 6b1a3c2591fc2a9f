from cases import TOWN
from hrsp_gym.baselines import POLICY_NAMES, evaluate, make_policy


def test_every_baseline_runs_on_a_users_map():
    names = [name for name in POLICY_NAMES if name not in ("optimal", "sb")]
    town = TOWN / "town.toml"
    policies = {name: name for name in names} | {
        "sb": make_policy("sb", town, threshold=3, scenarios=10)
    }
    scores = evaluate(policies, town, episodes=3, days=60).policies
    assert max(scores[name].value for name in ("alp", "myopic", "sb")) < scores["reject-all"].value
