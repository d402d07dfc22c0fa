"""`pumpflex site`."""


def site() -> None:
    """Not built yet."""
    raise NotImplementedError
