"""Every baseline and shipped agent still acts as it did, and its days cost the same."""

import json

import pytest

from hrsp_gym.agents import AGENT_NAMES
from pins import PAIRS, PATH, played

STORED = json.loads(PATH.read_text())


@pytest.mark.parametrize(("instance", "name"), PAIRS)
def test_actions_costs_and_features(instance, name):
    stored = STORED[f"{instance} {name}"]
    (choices, costs, features), old = (
        list(zip(*days, strict=True)) for days in (played(instance, name, 30, 1, stored), stored)
    )
    # On another processor, a network may break a near tie the other way.
    assert sum(a != b for a, b in zip(choices, old[0], strict=True)) <= 2 * (name in AGENT_NAMES)
    assert costs == pytest.approx(old[1], abs=1e-5) and features == pytest.approx(old[2], abs=0.01)
