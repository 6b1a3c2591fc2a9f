import gc
import os
from pathlib import Path

# Kernels and tour tables are kept between runs, but never in the user's own cache.
os.environ.setdefault("HRSP_CACHE_DIR", str(Path(__file__).parents[1] / "build" / "test-cache"))
# Users' kernels do not check indices. Here one that is out of range fails the test, every time.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
# Each full collection walks through all of torch and numba, and by default they are frequent.
gc.set_threshold(200_000, 20, 20)

# The longest tests by far. Started late, one of them would leave the other core idle.
FIRST = ("test_snippets_run[README.md]", "test_snippets_run[tutorial.md]")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.name not in FIRST)
