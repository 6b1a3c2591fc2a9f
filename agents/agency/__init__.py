"""One network for every agency, and the agent `model-free`."""
