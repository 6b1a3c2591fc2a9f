"""Training runs: their settings, the loop, the choice of the best weights, and their files."""
