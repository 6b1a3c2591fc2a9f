"""What learners see of a state."""

__all__: list[str] = []
