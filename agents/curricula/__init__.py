"""When a curriculum moves on, and how progress is measured."""

__all__: list[str] = []
