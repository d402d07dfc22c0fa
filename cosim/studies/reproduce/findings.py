"""Moved to dataset.py."""

from cosim.studies.reproduce.dataset import PAPER_LIMITS, Request

__all__ = ["PAPER_LIMITS", "Request"]
