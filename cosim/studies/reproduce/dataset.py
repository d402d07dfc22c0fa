"""What an experiment hands back. Each paper's module has `def experiment(request: Request) -> Findings`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

PAPER_LIMITS: dict[str, Any] = {"version": 1}
"""The papers keep no reserve, and do not refill to the level of the file's own controls."""


@dataclass(frozen=True)
class Request:
    network: Path | None
    """The authors' own file, for a paper whose data cannot be bundled."""
    full: bool
    """Run all of a long experiment, and not a sample of it."""
    say: Callable[[str], None]
    """Tells the user what is running."""


@dataclass(frozen=True)
class Row:
    label: str
    ours: float | None
    paper: float | None
    """None where the paper gives no number."""
    unit: str
    data: Literal["same data", "stand-in"]


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    x_label: str
    y_label: str
    x: Sequence[float] | Sequence[str]
    series: Mapping[str, Sequence[float]]
    style: Literal["lines", "steps", "bars"] = "lines"


@dataclass(frozen=True)
class Findings:
    paper: str
    """Authors and title."""
    rows: Sequence[Row]
    figures: Sequence[Figure]
    notes: Sequence[str] = ()
