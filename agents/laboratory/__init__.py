"""Curricula as an object of study: several ways to order sizes, measured on frozen instances."""

__all__: list[str] = []
