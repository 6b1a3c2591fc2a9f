"""The tracks of the suite, and the costs of their best baselines."""
