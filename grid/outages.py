"""Lines that are out of service for a part of a run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LineOutage:
    """One line, out of service for a run of slots."""

    line: int | str
    """By index or name."""
    first_slot: int
    end_slot: int
    """The first slot in which the line is back."""
    key: str = "line outage"
    """What an error calls it."""

    def expected_in(self, slot: int, known_at: int) -> bool:
        """Nobody foresees an outage, but once it has begun its end is known."""
        return self.first_slot <= min(slot, known_at) and slot < self.end_slot
