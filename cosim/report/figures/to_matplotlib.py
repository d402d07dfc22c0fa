"""Figures as SVG, PNG or PDF, drawn by matplotlib with no screen and no browser."""

import io
import math
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates, font_manager, ticker
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, to_rgba
from matplotlib.figure import Figure as Canvas

from cosim.report.figures import spec
from cosim.report.figures.thinning import strides, thinned
from cosim.report.text import length_text
from water.network.timeline import DAY_S

_WIDTH_IN = 7.0  # two columns of a journal
_PX_PER_IN = 130
_CHARACTERS_ACROSS, _MAX_NAMES = 100, 50
_MAX_RAW, _MAX_GROUPS = 1000, 400
_MARKERS = {"circle": "o", "star": "*", "square": "s", "diamond": "D", "triangle": "^"}
_SERIES_STYLES = {
    "steps": {"drawstyle": "steps-post"},
    "dots": {"marker": "o"},
    "diamonds": {"marker": "D", "linestyle": ""},
    "crosses": {"marker": "x", "linestyle": ""},
}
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
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
}
_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def image(figure: spec.Figure, clock: spec.Clock | None, file_format: str) -> bytes:
    with report_style():
        canvas, file = Canvas(layout="constrained"), io.BytesIO()
        draw(canvas, figure, clock)
        canvas.savefig(file, format=file_format, dpi=300, metadata=_NO_DATE.get(file_format))
    return file.getvalue()


def report_style() -> AbstractContextManager[None]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"]
    return matplotlib.rc_context(_STYLE | {"font.family": fonts})


def draw(canvas: Any, figure: spec.Figure, clock: spec.Clock | None) -> None:
    if isinstance(figure, spec.TimeFigure) and clock:
        _over_time(canvas, figure, clock)
    else:
        drawers: dict[str, Any] = {"bars": _bars, "xy": _xy, "heat": _heat_map, "map": _map}
        drawers[figure.kind](canvas, canvas.add_subplot(), figure)
    handles = [each for axes in canvas.axes for each in axes.get_legend_handles_labels()[0]]
    named = {str(each.get_label()): each for each in handles}
    if named:
        columns = 3 if max(map(len, named)) > 20 else 6
        canvas.legend(named.values(), named.keys(), loc="outside upper left", ncols=columns)


def _over_time(canvas: Any, figure: spec.TimeFigure, clock: spec.Clock) -> None:
    ladder = strides(clock.slot_s)
    stride = 1 if clock.slots <= _MAX_RAW else next((k for k in ladder if clock.slots <= _MAX_GROUPS * k), ladder[-1])
    columns = 1 if len(figure.panels) <= spec.PANELS_AT_A_TIME else 2 if len(figure.panels) <= 12 else 3
    heights = [panel.height_px / _PX_PER_IN / math.sqrt(columns) for panel in figure.panels[::columns]]
    canvas.set_size_inches(_WIDTH_IN, sum(heights) + 0.25 * len(heights) + 0.7)
    cells = canvas.add_gridspec(len(heights), columns, height_ratios=heights)
    for k, panel in enumerate(figure.panels):
        axes = canvas.add_subplot(cells[k])
        (_rows if isinstance(panel, spec.Rows) else _curves)(axes, panel, clock, stride)
        for span in clock.spans:
            axes.axvspan(*_days(clock, span[2:]), color=span.colour, alpha=0.13, linewidth=0, label=span.name)
        axes.set_xlim(_days(clock, [0, clock.slots]))
        axes.set_title(panel.title if columns < 3 else panel.title.replace(", allowed", "\nallowed"))
        _mark_dates(axes, max_ticks=12 if columns == 1 else 6)
        if k < len(figure.panels) - columns:
            axes.tick_params(labelbottom=False)
    label = f"{clock.title}, from {clock.start:%Y-%m-%d}"
    if stride > 1:
        label += f". Means over {length_text(stride * clock.slot_s)}"
        if any(isinstance(panel, spec.Curves) for panel in figure.panels):
            label += ", with the lowest and highest slot"
    canvas.supxlabel(label, fontsize=8)
    canvas.align_ylabels()


def _mark_dates(axes: Any, max_ticks: int) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=max_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def _mark_names(axes: Any, names: Sequence[Any], step: int) -> None:
    is_crowded = sum(len(name) + 2 for name in names[::step]) > _CHARACTERS_ACROSS
    axes.set_xticks(range(0, len(names), step), names[::step], rotation=90 if is_crowded else 0)


def _days(clock: spec.Clock, slots: Any) -> np.ndarray:
    return dates.date2num(clock.start) + np.asarray(slots) * clock.slot_s / DAY_S


def _edges(clock: spec.Clock, stride: int) -> np.ndarray:
    return _days(clock, np.append(np.arange(0, clock.slots, stride), clock.slots))


def _curves(axes: Any, panel: Any, clock: spec.Clock, stride: int) -> None:
    for curve in panel.curves:
        groups = thinned(curve.values, stride)
        style = {"color": curve.colour, "linewidth": 1, "linestyle": ":"} if curve.dashed else {"color": curve.colour}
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
        axes.plot(
            _days(clock, [0, clock.slots]), [limit.value] * 2, "--", color=spec.RED, linewidth=0.8, label=limit.name
        )
    if panel.from_zero:
        axes.update_datalim([(_days(clock, 0), 0)])
        axes.autoscale_view()
    axes.set_ylabel(panel.label)
    axes.grid(axis="y")


def _tinted(colour: str, face: float, edge: float) -> dict[str, Any]:
    return {"facecolor": to_rgba(colour, face), "edgecolor": to_rgba(colour, edge)}


def _rows(axes: Any, panel: Any, clock: spec.Clock, stride: int) -> None:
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


def _bars(canvas: Any, axes: Any, figure: spec.BarFigure) -> None:
    abreast = 1 if figure.stacked else len(figure.bars)
    canvas.set_size_inches(_WIDTH_IN, 1 + len(figure.labels) * (0.14 + 0.16 * abreast))
    rows, left = np.arange(len(figure.labels)), np.zeros(len(figure.labels))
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


def _xy(canvas: Any, axes: Any, figure: spec.XYFigure) -> None:
    canvas.set_size_inches(_WIDTH_IN, 3)
    x: Any = figure.x
    if figure.x_kind == "category":
        _mark_names(axes, x, math.ceil(len(x) / _MAX_NAMES))
        x = range(len(x))
    elif figure.x_kind == "date":
        _mark_dates(axes, max_ticks=12)
        x = dates.date2num(x)
    series = list(figure.series)
    if overlay := figure.by_cell.get(figure.cell):
        series += overlay.series
        name, colour, start, end = overlay.span
        axes.axvspan(x[start], x[end], color=colour, alpha=0.15, linewidth=0, label=name)
    abreast = 1 if figure.bars_overlap else len(series)
    bar_width = 0.8 * min(np.abs(np.diff(x)), default=1) / max(abreast, 1)
    for k, each in enumerate(series):
        at = np.array(x[each.first : each.first + len(each.values)])
        style = {"color": each.colour, "label": each.name, "yerr": each.whiskers}
        if each.style == "bars":
            axes.bar(at + (k % abreast - (abreast - 1) / 2) * bar_width, each.values, bar_width, **style)
        else:
            axes.errorbar(at, each.values, linewidth=0.6 * each.width, **style, **_SERIES_STYLES.get(each.style, {}))
    axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
    axes.grid(axis="y")


def _heat_map(canvas: Any, axes: Any, figure: spec.HeatMap) -> None:
    canvas.set_size_inches(_WIDTH_IN, 1 + 0.22 * len(figure.rows))
    if figure.categories:
        colours = ListedColormap([colour for _, colour in figure.categories])
        axes.imshow(figure.values, colours, aspect="auto", vmin=-0.5, vmax=colours.N - 0.5, interpolation="none")
        for name, colour in figure.categories:
            axes.plot([], [], "s", color=colour, label=name)
    else:
        scale, (low, high) = LinearSegmentedColormap.from_list("", figure.scale), figure.scale_ends
        drawn = axes.imshow(figure.values, scale, aspect="auto", vmin=low, vmax=high, interpolation="none")
        canvas.colorbar(drawn, label=figure.unit, pad=0.01)
    for (row, column), text in np.ndenumerate(figure.texts if figure.label_step == 1 else []):
        axes.text(column, row, text, ha="center", va="center", fontsize=5 if len(figure.columns) > 12 else 8)
    _mark_names(axes, figure.columns, figure.label_step)
    axes.set_yticks(range(len(figure.rows)), figure.rows)
    axes.tick_params(length=0)
    axes.set(xlabel=figure.x_label, frame_on=False)


def _map(canvas: Any, axes: Any, figure: spec.MapFigure) -> None:
    canvas.set_size_inches(_WIDTH_IN, 0.5 + 0.8 * _WIDTH_IN * figure.height_per_width)
    for each in figure.strokes:
        dashes = ":" if each.dashed else "-"
        axes.plot(*each.points.T, dashes, color=each.colour, linewidth=0.7 * each.width, label=each.name)
    for spots in figure.spots:
        style: dict[str, Any] = {"facecolors": spots.colour, "edgecolors": "white", "linewidths": 0.3}
        if spots.hollow:
            style = {"facecolors": "none", "edgecolors": spots.colour, "linewidths": 1.2}
        elif spots.shades:
            scale = LinearSegmentedColormap.from_list("", spots.shades.scale)
            style = {"c": spots.shades.values, "cmap": scale, "edgecolors": spots.colour, "linewidths": 0.3}
        areas = np.square(0.7 * np.array(spots.sizes_px))
        drawn = axes.scatter(*spots.points.T, areas, marker=_MARKERS[spots.symbol], label=spots.name, zorder=3, **style)
        if spots.shades:
            canvas.colorbar(drawn, label=spots.shades.label, shrink=0.7)
        rise = 6 if spots.label_side == "top" else -13
        lettering = {"color": spots.colour, "bbox": {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}}
        for label, point in zip(spots.labels, spots.points, strict=False):
            axes.annotate(label, point, (0, rise), textcoords="offset points", ha="center", **lettering)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
