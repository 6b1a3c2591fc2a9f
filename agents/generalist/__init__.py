"""The agent `generalist-v2`, whose algorithm is `value-v2`."""
