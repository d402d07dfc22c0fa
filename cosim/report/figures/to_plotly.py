"""Figures as compact JSON for the page, whose script unpacks and draws them."""

import base64
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from cosim.report.figures.spec import Clock, Curve, Curves, Figure, HeatMap, MapFigure, Rows, TimeFigure, XYFigure
from cosim.report.figures.thinning import strides, thinned
from water.arrays import Floats

BUDGET_BYTES = 9_000_000  # Plotly takes 5 MB, and the page is to stay under 15
_MAX_VALUES = 6_000_000  # more than this in one figure are not worth trying to fit
_MISSING = -(2**31)


def packed(figures: Sequence[Figure], clock: Clock | None, budget_bytes: int = BUDGET_BYTES) -> dict[str, Any]:
    """Every slot is kept if the budget allows. If not, the largest figures are thinned until it does."""
    if clock is None:
        return {"figures": {each.name: _figure(each, 1) for each in figures}}
    ladder = strides(clock.slot_s)
    coarser = {each.name: iter(_worth_trying(each, clock, ladder)) for each in figures if isinstance(each, TimeFigure)}
    found = {each.name: _figure(each, next(coarser[each.name]) if each.name in coarser else 1) for each in figures}
    sizes = {name: len(json.dumps(each)) for name, each in found.items()}
    while coarser and sum(sizes.values()) > budget_bytes:
        largest = max((each for each in figures if each.name in coarser), key=lambda each: sizes[each.name])
        if stride := next(coarser[largest.name], None):
            found[largest.name] = _figure(largest, stride)
            sizes[largest.name] = len(json.dumps(found[largest.name]))
        else:
            del coarser[largest.name]
    return {"clock": _plain(vars(clock)) | {"strides": ladder}, "figures": found}


def _worth_trying(figure: TimeFigure, clock: Clock, ladder: list[int]) -> list[int]:
    series = sum(len(panel.names if isinstance(panel, Rows) else panel.curves) for panel in figure.panels)
    return [stride for stride in ladder if series * clock.slots <= _MAX_VALUES * stride] or ladder[-1:]


def _figure(figure: Figure, stride: int) -> dict[str, Any]:
    fields: dict[str, Any] = vars(figure) | {"kind": figure.kind}
    if isinstance(figure, TimeFigure):
        panels = [_rows(each, stride) if isinstance(each, Rows) else _curves(each, stride) for each in figure.panels]
        fields |= {"stride": stride, "panels": panels}
    elif isinstance(figure, MapFigure):
        for layer in ("strokes", "spots"):
            fields[layer] = [each._replace(points=[_numbers(xy, 5) for xy in each.points.T]) for each in fields[layer]]
    elif isinstance(figure, XYFigure):
        fields["x_kind"] = figure.x_kind
    elif isinstance(figure, HeatMap):
        fields["label_step"] = figure.label_step
    return _plain(fields)


def _plain(value: Any) -> Any:
    """For JSON: named tuples become objects, times text, and NaN null."""
    if isinstance(value, np.ndarray):
        return np.ma.masked_invalid(value.round(6)).tolist()
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value.isoformat() if isinstance(value, datetime) else value


def _curves(panel: Curves, stride: int) -> dict[str, Any]:
    decimals = _decimals(np.concatenate([curve.values for curve in panel.curves]), digits=5)

    def curve(each: Curve) -> dict[str, Any]:
        arrays = thinned(each.values, stride) if stride > 1 else [each.values]
        return each._asdict() | {"values": [_numbers(values, decimals) for values in arrays]}

    return vars(panel) | {"curves": [curve(each) for each in panel.curves], "decimals": decimals, "label": panel.label}


def _rows(panel: Rows, stride: int) -> dict[str, Any]:
    rows = []
    for values in panel.values:
        decimals, groups = _decimals(values, digits=3), thinned(values, stride)
        shown = groups.high if panel.alarm else groups.mean
        # A moment's running must not be rounded to nothing.
        rows.append(_numbers(np.where(shown > 0, np.maximum(shown, 10.0**-decimals), shown), decimals))
    return vars(panel) | {"values": rows, "height_px": panel.height_px}


def _decimals(values: Floats, digits: int) -> int:
    """Enough to give the largest value that many digits, and whole units unless 32 bits cannot hold them."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    before_point = math.floor(math.log10(largest)) + 1 if largest else 1
    return min(max(digits - before_point, 0), 9 - before_point, 8)


def _numbers(values: Floats, decimals: int) -> dict[str, Any]:
    """Differences of whole numbers, with their bytes sorted by weight, deflate several times better than floats."""
    whole = np.where(np.isfinite(values), np.rint(values * 10.0**decimals), _MISSING).astype(np.int32)
    steps = np.diff(whole, prepend=np.int32(0))
    unsigned = ((steps << 1) ^ (steps >> 31)).astype("<i4")  # so that a small fall has no high bits either
    deflated = zlib.compress(unsigned.view(np.uint8).reshape(-1, 4).T.tobytes(), 3)
    return {"decimals": decimals, "bytes": base64.b64encode(deflated).decode()}
