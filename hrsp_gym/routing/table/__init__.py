"""Solvers for small grids, where the length of every tour can be looked up."""

__all__: list[str] = []
