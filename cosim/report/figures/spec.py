"""What a figure shows, in terms that belong to no plotting library. All text is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

from water.arrays import Floats

BLUE, GREY, GREEN, RED = "#1f63b5", "#7d8694", "#2b9461", "#c8372d"
AMBER, PURPLE, TEAL, INK, PALE = "#d98a14", "#7b52ab", "#17969c", "#1d2430", "#b4bdc9"
PANELS_AT_A_TIME = 4


class Span(NamedTuple):
    """A stretch of time to shade, in slots from the start."""

    name: str
    colour: str
    start: float
    end: float


@dataclass(frozen=True)
class Clock:
    """The time axis. It keeps the offset of the start, so that a clock change folds nothing back."""

    start: datetime
    slot_s: int
    slots: int
    title: str
    spans: Sequence[Span] = ()


class Curve(NamedTuple):
    """A `line` has a value for each edge of the slots; `steps` and an `area` have a mean for each slot."""

    name: str
    values: Floats
    colour: str
    shape: Literal["line", "steps", "area"] = "steps"
    dashed: bool = False


class Limit(NamedTuple):
    name: str
    value: float


@dataclass(frozen=True, eq=False)
class Curves:
    quantity: str
    unit: str
    curves: Sequence[Curve]
    limits: Sequence[Limit] = ()
    title: str = ""
    height_px: int = 230
    from_zero: bool = True

    @property
    def label(self) -> str:
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity


@dataclass(frozen=True, eq=False)
class Rows:
    """A strip for each name, whose shade is the value as a share of `full`, and blank at zero."""

    unit: str
    names: Sequence[str]
    values: Floats
    """By row and slot."""
    full: Floats
    colour: str
    title: str = ""
    alarm: bool = False
    """Over several slots the highest value is shown, and not the mean."""

    @property
    def height_px(self) -> int:
        return len(self.names) * (24 if len(self.names) <= 12 and not self.alarm else 14)


@dataclass(frozen=True)
class Figure:
    name: str
    """Of the exported file."""
    title: str
    caption: str


@dataclass(frozen=True)
class TimeFigure(Figure):
    panels: Sequence[Curves | Rows]


class Bars(NamedTuple):
    name: str
    values: Sequence[float]
    colour: str


@dataclass(frozen=True)
class BarFigure(Figure):
    unit: str
    labels: Sequence[str]
    bars: Sequence[Bars]
    stacked: bool = False
    decimals: int = 1


class Strokes(NamedTuple):
    name: str
    points: Floats
    """Rows of x and y, with a row of NaN after each stroke."""
    colour: str
    width: float
    dashed: bool = False


class Spots(NamedTuple):
    name: str
    points: Floats
    colour: str
    symbol: Literal["circle", "square", "diamond", "triangle", "ring"]
    sizes_px: Sequence[float]
    notes: Sequence[str]
    """Shown under the pointer."""
    labels: Sequence[str] = ()
    """Written beside the spots."""
    label_side: Literal["top", "bottom"] = "top"


@dataclass(frozen=True)
class MapFigure(Figure):
    strokes: Sequence[Strokes]
    spots: Sequence[Spots]
    height_per_width: float
