"""Compiled kernels of the baselines. Private."""

__all__: list[str] = []
