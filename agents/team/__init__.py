"""The agent `team`: one value network for every nurse, and one that tells whom to employ."""
