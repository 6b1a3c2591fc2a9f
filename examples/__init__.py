"""Example files. `hrsp examples` copies them to a folder of your own."""

__all__: list[str] = []
