"""Pictures. Private: use the environments' render modes, `Report.plot` and `hrsp render`."""

__all__: list[str] = []
