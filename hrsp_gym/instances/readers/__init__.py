"""Users' files: maps, rates and referral logs."""

__all__: list[str] = []
