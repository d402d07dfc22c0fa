"""Moved to `staging`."""

from cosim.folders.staging import held
from cosim.folders.staging import require_out as require_free

__all__ = ["held", "require_free"]
