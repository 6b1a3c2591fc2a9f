"""Compiled kernels of the agents. Private."""

__all__: list[str] = []
