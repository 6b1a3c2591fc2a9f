import sys
import time

import pytest

from hrsp_gym.baselines import evaluate
from hrsp_gym.support.progress import progress_bar


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_bars_are_for_terminals(terminal, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    evaluate("alp", "tiny", episodes=2, days=2, progress=True)
    assert ("evaluating" in capsys.readouterr().err) == terminal


def test_slow_work_shows_itself_and_quick_work_does_not(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    list(progress_bar("tuning", range(3)))
    assert capsys.readouterr().err.strip() == ""
    for _ in progress_bar("tuning", range(2)):
        time.sleep(1.1)
    assert "tuning" in capsys.readouterr().err
