"""What can go wrong on the water side."""


class WaterInputError(ValueError):
    """A network file, a limit or a scheduler's option cannot be used."""


class HydraulicError(RuntimeError):
    """EPANET stopped, or a scheduler sent the plant something that it cannot follow."""
