"""Maps of the water network and the grid."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.report.figures.spec import AMBER, BLUE, GREEN, INK, PALE, RED, TEAL, MapFigure, Spots, Strokes
from cosim.report.text import counted
from cosim.results.gain import Summary
from cosim.results.maps import MapLink, NetworkMap
from water.arrays import Floats
from water.names import first_few

_MAX_LABELS = 12
_MAX_DOTS = 500
_TOUCHING = 0.012  # of the map's size
# kinds of link: their name, colour and width
_LINKS = {
    ("pipe", "pump"): ("Pipe", PALE, 1.4),
    ("valve",): ("Valve", AMBER, 2.5),
    ("line",): ("Line", PALE, 1.4),
    ("open",): ("Open", PALE, 1.0),
    ("trafo",): ("Transformer", INK, 1.4),
}
_OF_PUMPS = ("starts", "short_run")
_GRID_ELEMENT = re.compile(r"(?:bus|line|trafo|trafo3w) \S+$")


def water_figure(drawn: NetworkMap, summary: Summary) -> MapFigure:
    points = _points(drawn)
    pumps = {link.id: _middle(points, link) for link in drawn.links if link.kind == "pump"}
    at_node = {node.id: point for node, point in zip(drawn.nodes, points, strict=True)}
    tanks, sources = ({m.id: points[m.node] for m in drawn.marks if m.kind == kind} for kind in ("tank", "reservoir"))
    broken = []
    for detail in summary["violation_details"]:
        places = pumps if detail["kind"] in _OF_PUMPS else at_node
        if detail["kind"] not in ("unserved", "not_converged") and detail["element"] in places:
            note = f"{detail['element']}: {detail['kind'].replace('_', ' ')} in {counted(detail['slots'], 'slot')}"
            broken.append((note, places[detail["element"]]))

    def marks(name: str, found: Mapping[str, Floats], colour: str, symbol: Any, side: Any = "top") -> Spots:
        few = len(found) <= _MAX_LABELS
        size_px = (11 if few else 7) + (4 if symbol == "triangle" else 0)  # a triangle looks smaller
        notes, labels = [f"{name} {each}" for each in found], list(found) if few else []
        return Spots(name, _rows(found.values()), colour, symbol, [size_px] * len(found), notes, labels, side)

    spots = [
        _dots(points, [f"Node {node.id}" for node in drawn.nodes]),
        marks("Source", sources, INK, "diamond"),
        marks("Tank", tanks, TEAL, "square"),
        marks("Pump", _stations(pumps), BLUE, "triangle", "bottom"),
        _rings(broken),
    ]
    caption = f"Pumps, tanks and sources among {len(drawn.nodes):,} nodes."
    return map_figure("water-map", "The water network", caption, drawn, spots)


def grid_figure(drawn: NetworkMap, summary: Summary) -> MapFigure:
    points = _points(drawn)
    names = [f"{node.id} ({node.name})" if node.name else node.id for node in drawn.nodes]
    places = {link.id: _middle(points, link) for link in drawn.links}
    places |= {node.id: point for node, point in zip(drawn.nodes, points, strict=True)}
    broken = [
        (f"{limit} in {counted(slots, 'slot')}", places[found[0]])
        for limit, slots in summary.get("grid_violation_details", {}).items()
        if (found := _GRID_ELEMENT.search(limit)) and found[0] in places
    ]
    rated_kw: dict[int, float] = defaultdict(float)
    pumps = defaultdict(list)
    for mark in drawn.marks:
        if mark.kind == "renewable":
            rated_kw[mark.node] += abs(mark.rated_kw)
        elif mark.kind == "pump":
            pumps[mark.node].append(mark.id)
    supply = [mark.node for mark in drawn.marks if mark.kind == "supply"]
    sizes = [4 + 12 * (kw / max(1e-9, *rated_kw.values())) ** 0.5 for kw in rated_kw.values()]
    generators = [f"{kw:,.0f} kW of renewables at {names[bus]}" for bus, kw in rated_kw.items()]
    connected = [f"Pump {first_few(ids, 10)} at {names[bus]}" for bus, ids in pumps.items()]
    labels = [f"{first_few(ids)} at {drawn.nodes[bus].id}" for bus, ids in pumps.items() if len(pumps) <= _MAX_LABELS]
    spots = [
        _dots(points, names),
        Spots("Renewables", points[list(rated_kw)], GREEN, "circle", sizes, generators),
        Spots("Supply", points[supply], INK, "diamond", [12] * len(supply), [f"Supply at {names[k]}" for k in supply]),
        Spots("Pumps", points[list(pumps)], BLUE, "triangle", [18] * len(pumps), connected, labels, "bottom"),
        _rings(broken),
    ]
    caption = f"Where the pumps connect among {len(drawn.nodes):,} buses."
    if rated_kw:
        caption += " A larger circle is more renewable power."
    return map_figure("grid-map", "The grid", caption, drawn, spots)


def map_figure(name: str, title: str, caption: str, drawn: NetworkMap, spots: Sequence[Spots]) -> MapFigure:
    """The network's links, with these spots on them."""
    if drawn.laid_out:
        caption += " The file has no coordinates, so the layout is schematic."
    points, strokes = _points(drawn), []
    for kinds, (label, colour, width) in _LINKS.items():
        ways = ((points[k.start], *k.bends, points[k.end], (np.nan, np.nan)) for k in drawn.links if k.kind in kinds)
        if label == "Pipe" and len(drawn.nodes) > _MAX_DOTS:
            width /= 2
        strokes.append(Strokes(label, _rows(point for way in ways for point in way), colour, width, label == "Open"))
    across, up = np.ptp(points, axis=0)
    strokes, spots = [each for each in strokes if len(each.points)], [each for each in spots if len(each.points)]
    return MapFigure(name, title, caption, strokes, spots, float(np.clip(up / max(across, 1e-9), 0.35, 1)))


def _stations(pumps: Mapping[str, Floats]) -> dict[str, Floats]:
    """Pumps that would cover each other share a spot."""
    together: dict[str, list[str]] = {}
    for pump, point in pumps.items():
        first = next((each for each in together if math.dist(pumps[each], point) < _TOUCHING), pump)
        together.setdefault(first, []).append(pump)
    return {first_few(ids, 4): pumps[first] for first, ids in together.items()}


def _points(drawn: NetworkMap) -> Floats:
    return np.array([(node.x, node.y) for node in drawn.nodes], dtype=float)


def _rows(points: Iterable[Any]) -> Floats:
    return np.array(list(points), dtype=float).reshape(-1, 2)


def _middle(points: Floats, link: MapLink) -> Floats:
    return np.array(link.bends[len(link.bends) // 2]) if link.bends else (points[link.start] + points[link.end]) / 2


def _dots(points: Floats, notes: Sequence[str]) -> Spots:
    shown = len(points) if len(points) <= _MAX_DOTS else 0
    return Spots("", points[:shown], PALE, "circle", [4] * shown, notes[:shown])


def _rings(broken: Sequence[tuple[str, Floats]]) -> Spots:
    sizes, notes = [20 if len(broken) <= _MAX_LABELS else 9] * len(broken), [note for note, _ in broken]
    return Spots("Violation", _rows(point for _, point in broken), RED, "circle", sizes, notes, hollow=True)
