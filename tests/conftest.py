import gc
import os
import sys
from pathlib import Path

import pytest

# Kernels and tour tables are kept between runs, but never in the user's own cache.
os.environ.setdefault("HRSP_CACHE_DIR", str(Path(__file__).parents[1] / "build" / "test-cache"))
# Users' kernels do not check indices. Here one that is out of range fails the test, every time.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
# Each full collection walks through all of torch and numba, and by default they are frequent.
gc.set_threshold(200_000, 20, 20)

# The longest tests by far. Started late, one of them would leave the other core idle.
FIRST = (
    "test_snippets_run[README.md]",
    "test_snippets_run[tutorial.md]",
    "test_onnxruntime_gives_its_answers_on_other_days",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.name not in FIRST)


@pytest.fixture
def short_suite(monkeypatch, tmp_path):
    """The first three instances of `paper`, in a folder of one's own."""
    from hrsp_gym.agents.suite import SUITES, Track, references

    names, whole = SUITES[2]["paper"].named[:3], references._shipped
    shipped = {name: whole("paper", 1)[name] for name in names}
    for tracks in SUITES.values():
        monkeypatch.setitem(tracks, "paper", Track("paper", (), names))
    monkeypatch.setattr(
        references, "_shipped", lambda name, v: shipped if name == "paper" else whole(name, v)
    )
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
