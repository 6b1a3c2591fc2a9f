import sys

import pytest

from hrsp_gym.baselines import evaluate


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_bars_are_for_terminals(terminal, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    evaluate("alp", "tiny", episodes=2, days=2, progress=True)
    assert ("evaluating" in capsys.readouterr().err) == terminal
