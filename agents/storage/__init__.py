"""Agents on disk: their files, what those record, and the way from them to a policy."""
