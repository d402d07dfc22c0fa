"""Figures as SVG, PNG or PDF, drawn by matplotlib with no screen and no browser."""

import io
import math
import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates, font_manager, ticker
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure as Canvas

from cosim.report.figures.spec import (
    PANELS_AT_A_TIME,
    RED,
    BarFigure,
    Clock,
    Curves,
    Figure,
    MapFigure,
    Rows,
    TimeFigure,
)
from cosim.report.figures.thinning import strides, thinned
from cosim.report.text import length_text
from water.network.timeline import DAY_S

_WIDTH_IN = 7.0  # two columns of a journal
_PX_PER_IN = 130
_MOST_RAW, _MOST_GROUPS = 1000, 400
_MARKERS = {"circle": "o", "ring": "o", "square": "s", "diamond": "D", "triangle": "^"}
_OTHER_SCRIPTS = ("Noto Sans CJK SC", "Microsoft YaHei", "PingFang SC", "Malgun Gothic", "Arial Unicode MS")
_STYLE = {
    "font.size": 8,
    "text.parse_math": False,  # an ID may hold dollar signs
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "pumpflex",
    "pdf.fonttype": 42,
    "timezone": "UTC",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 9),
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
}
_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def image(figure: Figure, clock: Clock, file_format: str) -> bytes:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"]
    with matplotlib.rc_context(_STYLE | {"font.family": fonts}):
        canvas = Canvas(layout="constrained")
        if isinstance(figure, TimeFigure):
            _over_time(canvas, figure, clock)
        elif isinstance(figure, BarFigure):
            _bars(canvas, figure)
        else:
            assert isinstance(figure, MapFigure)
            _map(canvas, figure)
        handles = [each for axes in canvas.axes for each in axes.get_legend_handles_labels()[0]]
        named = {str(each.get_label()): each for each in handles}
        if named:
            columns = 3 if max(map(len, named)) > 20 else 6
            canvas.legend(named.values(), named.keys(), loc="outside upper left", ncols=columns)
        file = io.BytesIO()
        canvas.savefig(file, format=file_format, dpi=300, metadata=_NO_DATE.get(file_format))
    return file.getvalue()


def _over_time(canvas: Any, figure: TimeFigure, clock: Clock) -> None:
    ladder = strides(clock.slot_s)
    stride = 1 if clock.slots <= _MOST_RAW else next((k for k in ladder if clock.slots <= _MOST_GROUPS * k), ladder[-1])
    columns = 1 if len(figure.panels) <= PANELS_AT_A_TIME else 2 if len(figure.panels) <= 12 else 3
    heights = [panel.height_px / _PX_PER_IN / math.sqrt(columns) for panel in figure.panels[::columns]]
    canvas.set_size_inches(_WIDTH_IN, sum(heights) + 0.25 * len(heights) + 0.7)
    cells = canvas.add_gridspec(len(heights), columns, height_ratios=heights)
    for k, panel in enumerate(figure.panels):
        axes = canvas.add_subplot(cells[k])
        (_rows if isinstance(panel, Rows) else _curves)(axes, panel, clock, stride)
        for span in clock.spans:
            axes.axvspan(*_days(clock, span[2:]), color=span.colour, alpha=0.13, linewidth=0, label=span.name)
        axes.set_xlim(_days(clock, [0, clock.slots]))
        axes.set_title(panel.title if columns < 3 else panel.title.replace(", allowed", "\nallowed"))
        locator = dates.AutoDateLocator(minticks=3, maxticks=12 if columns == 1 else 6)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
        if k < len(figure.panels) - columns:
            axes.tick_params(labelbottom=False)
    thinning = f". Means over {length_text(stride * clock.slot_s)}"
    thinning += ", with the lowest and highest slot" * any(isinstance(panel, Curves) for panel in figure.panels)
    canvas.supxlabel(f"{clock.title}, from {clock.start:%Y-%m-%d}" + thinning * (stride > 1), fontsize=8)
    canvas.align_ylabels()


def _days(clock: Clock, slots: Any) -> np.ndarray:
    return dates.date2num(clock.start) + np.asarray(slots) * clock.slot_s / DAY_S


def _edges(clock: Clock, stride: int) -> np.ndarray:
    return _days(clock, np.append(np.arange(0, clock.slots, stride), clock.slots))


def _curves(axes: Any, panel: Any, clock: Clock, stride: int) -> None:
    for curve in panel.curves:
        groups = thinned(curve.values, stride)
        style = {"color": curve.colour, "linewidth": 1 if curve.dashed else 1.2, "linestyle": "-:"[curve.dashed]}
        if curve.shape == "line":
            x, step = _days(clock, thinned(np.arange(clock.slots + 1.0), stride).mean), None
            mean, low, high = groups
            if stride > 1 and clock.slots % stride == 0:
                mean[-1] = np.nan  # the last edge is alone in its group, and no mean
        else:
            x, step = _edges(clock, stride), "post"
            mean, low, high = (np.append(values, values[-1]) for values in groups)
        if stride > 1:
            axes.fill_between(x, low, high, step=step, linewidth=0.3, **_tinted(curve.colour, 0.1, 0.4))
        if curve.shape == "area" and stride == 1:
            axes.fill_between(x, mean, step=step, label=curve.name, linewidth=0.6, **_tinted(curve.colour, 0.18, 1))
        else:
            axes.plot(x, mean, drawstyle="steps-post" if step else "default", label=curve.name, **style)
    for limit in panel.limits:
        axes.plot(_days(clock, [0, clock.slots]), [limit.value] * 2, "--", color=RED, linewidth=0.8, label=limit.name)
    if panel.from_zero:
        axes.update_datalim([(_days(clock, 0), 0)])
        axes.autoscale_view()
    axes.set_ylabel(panel.label)
    axes.grid(axis="y")


def _tinted(colour: str, face: float, edge: float) -> dict[str, Any]:
    return {"facecolor": to_rgba(colour, face), "edgecolor": to_rgba(colour, edge)}


def _rows(axes: Any, panel: Any, clock: Clock, stride: int) -> None:
    groups = thinned(panel.values, stride)
    shares = (groups.high if panel.alarm else groups.mean) / np.maximum(panel.full, 1e-9)[:, None]
    shades = LinearSegmentedColormap.from_list("", [to_rgba(panel.colour, 0.2), to_rgba(panel.colour, 1)])
    rows = np.arange(len(panel.names) + 1)
    shown = np.ma.masked_less_equal(shares, 0)
    axes.pcolormesh(_edges(clock, stride), rows, shown, cmap=shades, vmin=0, vmax=1, rasterized=True)
    axes.hlines(rows, *_days(clock, [0, clock.slots]), color="white", linewidth=1.5)
    axes.set_yticks(rows[:-1] + 0.5, panel.names, fontsize=8 if panel.height_px > 20 * len(panel.names) else 6)
    axes.set_ylim(rows[-1], 0)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)


def _bars(canvas: Any, figure: BarFigure) -> None:
    abreast = 1 if figure.stacked else len(figure.bars)
    canvas.set_size_inches(_WIDTH_IN, 1 + len(figure.labels) * (0.14 + 0.16 * abreast))
    axes, rows, left = canvas.add_subplot(), np.arange(len(figure.labels)), np.zeros(len(figure.labels))
    for k, bars in enumerate(figure.bars):
        style = {"height": 0.75 / abreast, "color": bars.colour, "label": bars.name}
        if figure.stacked:
            axes.barh(rows, bars.values, left=left, **style)
            left += bars.values
        else:
            drawn = axes.barh(rows + (k - (abreast - 1) / 2) * 0.75 / abreast, bars.values, **style)
            axes.bar_label(drawn, [f"{value:z,.{figure.decimals}f}" for value in bars.values], padding=3)
            axes.margins(x=0.15)
    axes.set_yticks(rows, [textwrap.fill(label, 32) for label in figure.labels])
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axes.set_xlabel(figure.unit)
    axes.grid(axis="x")


def _map(canvas: Any, figure: MapFigure) -> None:
    canvas.set_size_inches(_WIDTH_IN, 0.5 + 0.8 * _WIDTH_IN * figure.height_per_width)
    axes = canvas.add_subplot()
    for each in figure.strokes:
        axes.plot(*each.points.T, "-:"[each.dashed], color=each.colour, linewidth=0.7 * each.width, label=each.name)
    for spots in figure.spots:
        fill, edge = ("none", spots.colour) if spots.symbol == "ring" else (spots.colour, "white")
        style = {"marker": _MARKERS[spots.symbol], "facecolors": fill, "edgecolors": edge, "zorder": 3}
        areas, width = np.square(0.7 * np.array(spots.sizes_px)), 1.2 if spots.symbol == "ring" else 0.3
        axes.scatter(*spots.points.T, s=areas, linewidths=width, label=spots.name, **style)
        rise = 6 if spots.label_side == "top" else -13
        lettering = {"color": spots.colour, "bbox": {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}}
        for label, point in zip(spots.labels, spots.points, strict=False):
            axes.annotate(label, point, (0, rise), textcoords="offset points", ha="center", **lettering)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
