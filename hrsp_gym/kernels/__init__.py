"""Compiled kernels. Private: nothing here is part of the public interface."""

__all__: list[str] = []
