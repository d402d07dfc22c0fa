"""`pumpflex flex`."""


def flex() -> None:
    """Not built yet."""
    raise NotImplementedError
