"""Training runs: the loop, its folder and checkpoints, and experiments made of runs."""

__all__: list[str] = []
