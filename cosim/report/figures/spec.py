"""What a figure shows, in terms that belong to no plotting library. All text is plain text.

traces.js draws each kind of figure with Plotly, and to_matplotlib.py for export.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Literal, NamedTuple

from cosim.report.text import with_unit
from water.arrays import Floats

BLUE, GREY, GREEN, RED = "#1f63b5", "#7d8694", "#2b9461", "#c8372d"
AMBER, PURPLE, TEAL, INK, PALE = "#d98a14", "#7b52ab", "#17969c", "#1d2430", "#b4bdc9"
PINK, OLIVE = "#b5487f", "#7a6a2f"
PALETTE = (BLUE, AMBER, GREEN, PURPLE, TEAL, PINK, OLIVE, GREY)
PANELS_AT_A_TIME = 4
_MAX_COLUMN_LABELS = 26
Symbol = Literal["circle", "square", "diamond", "triangle", "star"]


def colour(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


class Span(NamedTuple):
    """A stretch of time to shade, in slots from the start, or in positions along an x-y figure's x."""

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
    """A level line in a panel."""

    name: str
    value: float


@dataclass(frozen=True, eq=False)
class Curves:
    """A panel of curves that share one axis."""

    quantity: str
    unit: str
    curves: Sequence[Curve]
    limits: Sequence[Limit] = ()
    title: str = ""
    height_px: int = 230
    from_zero: bool = True

    @property
    def label(self) -> str:
        return with_unit(self.quantity, self.unit)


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
    """What every kind of figure has."""

    kind: ClassVar[str]
    name: str
    """Of the exported file."""
    title: str
    caption: str


@dataclass(frozen=True)
class TimeFigure(Figure):
    """Panels stacked over the page's clock."""

    kind = "time"
    panels: Sequence[Curves | Rows]
    panels_at_a_time: int = PANELS_AT_A_TIME


class Bars(NamedTuple):
    """One bar for each label of a bar figure."""

    name: str
    values: Sequence[float]
    colour: str


@dataclass(frozen=True)
class BarFigure(Figure):
    """Horizontal bars."""

    kind = "bars"
    unit: str
    labels: Sequence[str]
    bars: Sequence[Bars]
    stacked: bool = False
    decimals: int = 1


class XYSeries(NamedTuple):
    """Values at an x-y figure's x, from position `first` on. NaN leaves a gap. `dots` are joined by lines."""

    name: str
    values: Floats
    colour: str
    style: Literal["lines", "steps", "dots", "bars", "diamonds", "crosses"] = "lines"
    first: int = 0
    width: float = 2
    whiskers: Floats | None = None
    """Two rows: how far they reach down, and how far up."""


class Overlay(NamedTuple):
    """What an x-y figure shows of one cell of a heat map."""

    series: Sequence[XYSeries]
    span: Span


@dataclass(frozen=True)
class XYFigure(Figure):
    """Series against numbers, names or times."""

    kind = "xy"
    x_label: str
    y_label: str
    x: Sequence[float] | Sequence[str] | Sequence[datetime]
    series: Sequence[XYSeries]
    bars_overlap: bool = False
    by_cell: Mapping[str, Overlay] = field(default_factory=dict)
    cell: str = ""
    """The one shown until another is clicked, and in an exported figure."""

    @property
    def x_kind(self) -> str:
        if isinstance(self.x[0], str):
            return "category"
        return "date" if isinstance(self.x[0], datetime) else "linear"


@dataclass(frozen=True, eq=False)
class HeatMap(Figure):
    """Cells coloured on a scale, or by the position of their category. A cell of NaN is blank."""

    kind = "heat"
    x_label: str
    columns: Sequence[str]
    rows: Sequence[str]
    cells: Sequence[Sequence[str]]
    """By row and column, as are the next three: the name that a click picks."""
    notes: Sequence[Sequence[str]]
    """Shown under the pointer."""
    values: Floats
    texts: Sequence[Sequence[str]] = ()
    """Written in the cells, if every column has room for its label."""
    unit: str = ""
    scale: Sequence[str] = ()
    scale_ends: tuple[float, float] = (0, 1)
    categories: Sequence[tuple[str, str]] = ()
    """The name and colour of each."""

    @property
    def label_step(self) -> int:
        return math.ceil(len(self.columns) / _MAX_COLUMN_LABELS)


class Strokes(NamedTuple):
    """Lines on a map."""

    name: str
    points: Floats
    """Rows of x and y, with a row of NaN after each stroke."""
    colour: str
    width: float
    dashed: bool = False


class Shades(NamedTuple):
    """Colours spots on a scale, by a value for each."""

    label: str
    values: Floats
    scale: Sequence[str]


class Spots(NamedTuple):
    """Markers on a map."""

    name: str
    points: Floats
    colour: str
    symbol: Symbol
    sizes_px: Sequence[float]
    notes: Sequence[str]
    """Shown under the pointer."""
    labels: Sequence[str] = ()
    """Written beside the spots."""
    label_side: Literal["top", "bottom"] = "top"
    hollow: bool = False
    shades: Shades | None = None


@dataclass(frozen=True)
class MapFigure(Figure):
    """A network, drawn to scale."""

    kind = "map"
    strokes: Sequence[Strokes]
    spots: Sequence[Spots]
    height_per_width: float
