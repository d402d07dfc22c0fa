"""How large a grid file may be. A 25,000-bus MATPOWER case has 7 MB and 1.3 million values."""

from grid.errors import GridInputError

MAX_BYTES = 100_000_000
"""As it is stored, and unpacked."""
MAX_VALUES = 5_000_000
MAX_MEMBERS = 1000
"""Files in an archive, or that belong to one feeder."""
MAX_BUSES = 100_000
MAX_INDEX = 10_000_000
"""pandapower allocates arrays as long as a table's highest index."""


def require_bytes(size: int, what: str = "it") -> None:
    if size > MAX_BYTES:
        raise GridInputError(f"{what} is larger than {MAX_BYTES // 10**6} MB, the limit for a grid")


class ValueBudget:
    """Counts a file's values before they are built, so that a small file cannot fill the memory."""

    def __init__(self, max_values: int = MAX_VALUES) -> None:
        self._left = self._max_values = max_values

    def spend(self, values: int) -> None:
        self._left -= values
        if self._left < 0:
            raise GridInputError(f"it holds more than {self._max_values:,} values, the limit for a grid")
