"""Moved to `water.incidents` and `water.planning.protocol`."""

from water.incidents import cuts_so_far, note_cut
from water.planning.protocol import with_failure

__all__ = ["cuts_so_far", "note_cut", "with_failure"]
