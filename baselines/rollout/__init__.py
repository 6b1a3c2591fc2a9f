"""`rollout`: one step of policy improvement, by simulation."""

__all__: list[str] = []
