"""What can go wrong on the power side."""


class GridInputError(ValueError):
    """A grid, a profile or a grid setting cannot be used."""


class DivergedError(RuntimeError):
    """A power flow found no solution. No value of it may be used."""
