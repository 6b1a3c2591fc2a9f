"""The exact optimum of tiny instances."""

__all__: list[str] = []
