"""The agent `structured-v2`, which learns the value of afterstates, given the distributions."""
