"""Pictures of plain records. Nothing here knows an environment."""

__all__: list[str] = []
