"""Loops are compiled at their first call, so nothing has to be done ahead of it."""


def ensure_compiled() -> None:
    """Do nothing."""
