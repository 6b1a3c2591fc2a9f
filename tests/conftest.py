import os
from pathlib import Path

# Kernels and tour tables are kept between runs, but never in the user's own cache.
os.environ.setdefault("HRSP_CACHE_DIR", str(Path(__file__).parents[1] / "build" / "test-cache"))
# Users' kernels do not check indices. Here one that is out of range fails the test, every time.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
