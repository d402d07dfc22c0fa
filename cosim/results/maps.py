"""Where things lie in both networks, kept with a result so that its report can draw them."""

import json
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cosim.scenario.schema import qualified
from water.network.model import Network

if TYPE_CHECKING:
    from cosim.case.case import Case
    from cosim.case.system import System
    from grid.model import GridModel

MAPS = "maps.json"
_BRANCH_ENDS = {
    "line": [("from_bus", "to_bus")],
    "trafo": [("hv_bus", "lv_bus")],
    "trafo3w": [("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")],
    "impedance": [("from_bus", "to_bus")],
    "dcline": [("from_bus", "to_bus")],
}
Point = Sequence[float]


class MapNode(NamedTuple):
    """A node or bus, with its place in the unit square."""

    id: str
    name: str
    x: float
    y: float


class MapLink(NamedTuple):
    """A link or branch between two positions in the map's nodes."""

    id: str
    kind: str
    start: int
    end: int
    bends: Sequence[Point] = ()


class Mark(NamedTuple):
    """A tank, source, generator or pump at a node."""

    id: str
    kind: str
    node: int
    rated_kw: float = 0.0


@dataclass(frozen=True)
class NetworkMap:
    """The layout of the water network or of the grid."""

    nodes: list[MapNode]
    links: list[MapLink]
    marks: list[Mark]
    laid_out: bool
    """The file has no coordinates, so the layout is ours."""
    limits: dict[str, float] = field(default_factory=dict)
    """Of a grid: those that most of its buses and branches have."""


def map_files(case: "Case") -> dict[str, bytes]:
    """Files of the folder of a study of one utility, by their path in it."""
    return _files({"": case.network}, case.operator)


def system_map_files(system: "System") -> dict[str, bytes]:
    """The same for a run. Among several utilities, a water network's map is named like `north/water`."""
    return _files({name: case.network for name, case in system.utilities.items()}, system.operator)


def _files(networks: Mapping[str, Network], operator: object) -> dict[str, bytes]:
    makers: dict[str, Callable[[], NetworkMap]] = {
        qualified(name, "water"): partial(water_map, network) for name, network in networks.items()
    }
    if (model := getattr(operator, "model", None)) is not None:
        pumps = [qualified(name, pump.id) for name, network in networks.items() for pump in network.pumps]
        makers["grid"] = partial(grid_map, model, pumps)
    found = {}
    for name, make in makers.items():
        try:
            found[name] = vars(make())
        except Exception as error:  # no run is lost for a picture
            warnings.warn(f"The {name} map could not be made: {error!r}", RuntimeWarning, stacklevel=2)
    return {MAPS: json.dumps(found, separators=(",", ":")).encode()}


def read_maps(files: Mapping[str, bytes]) -> dict[str, NetworkMap]:
    """Empty for a folder that has no maps, or damaged ones."""
    try:
        return {name: _read(stored) for name, stored in json.loads(files[MAPS]).items()}
    except (KeyError, ValueError, TypeError, AttributeError):
        return {}


def water_map(network: Network) -> NetworkMap:
    given = {line.words[0]: _point(line.words[1:]) for line in network.text.section("COORDINATES")}
    bends = defaultdict(list)
    for line in network.text.section("VERTICES"):
        bends[line.words[0]].append(_point(line.words[1:]))
    nodes = [MapNode(node.id, "", *given.get(node.id, _point(()))) for node in network.nodes]
    kinds = {"pipe": "pipe", "check": "pipe", "pump": "pump"}
    links = [MapLink(k.id, kinds.get(k.kind, "valve"), k.start, k.end, bends[k.id]) for k in network.links]
    marks = [Mark(node.id, node.kind, k) for k, node in enumerate(network.nodes) if node.kind != "junction"]
    marks += [Mark(node.id, "reservoir", k) for k, node in enumerate(network.nodes) if node.has_inflow]
    return _placed(nodes, links, marks, {})


def grid_map(model: "GridModel", pump_ids: Sequence[str]) -> NetworkMap:
    net = model.net
    at = {int(index): k for k, index in enumerate(net.bus.index)}
    buses = net.bus.reindex(columns=["name", "geo"])
    nodes = [
        MapNode(f"bus {index}", name if isinstance(name, str) else "", *_point(_geometry(geo)))
        for index, name, geo in buses.itertuples()
    ]
    supply = [*net.ext_grid["bus"][net.ext_grid["in_service"]], *net.gen["bus"][net.gen["slack"].astype(bool)]]
    marks = [Mark("", "supply", at[bus]) for bus in supply]
    bus_of = np.concatenate([net[table]["bus"].to_numpy(dtype=int) for table in model.rows])
    renewable = model.renewable[model.scaling[model.renewable] > 0]
    marks += [Mark("", "renewable", at[bus_of[row]], float(model.stated.power[0, row])) for row in renewable]
    pumps = zip(model.pump_columns, model.pump_buses, model.pump_rated_kw, strict=True)
    marks += [Mark(pump_ids[column], "pump", int(bus), float(rated_kw)) for column, bus, rated_kw in pumps]
    limits = {name: getattr(model, name) for name in ("vm_min_pu", "vm_max_pu", "loading_max_percent")}
    usual = {name: float(_commonest(values)) for name, values in limits.items() if len(values)}
    return _placed(nodes, _branches(net, at), marks, usual)


def _read(stored: Mapping[str, Any]) -> NetworkMap:
    nodes = [MapNode(*row) for row in stored["nodes"]]
    links, marks = [MapLink(*row) for row in stored["links"]], [Mark(*row) for row in stored["marks"]]
    used = {end for link in links for end in (link.start, link.end)} | {mark.node for mark in marks}
    if not nodes or not used <= set(range(len(nodes))):
        raise ValueError("it names a node that it does not have")
    return NetworkMap(nodes, links, marks, stored["laid_out"], stored["limits"])


def _branches(net: Any, at: Mapping[int, int]) -> list[MapLink]:
    switch, links = net.switch, []
    closed = switch["closed"].astype(bool)
    opened = {f"line {line}" for line in switch["element"][(switch["et"] == "l") & ~closed]}
    for table, pairs in _BRANCH_ENDS.items():
        for start, end in pairs:
            rows = net[table].reindex(columns=[start, end, "in_service", "geo"])
            for index, one, other, in_service, geo in rows.itertuples():
                name = f"{table} {index}"
                kind = "open" if name in opened or not in_service else "trafo" if "trafo" in table else "line"
                links.append(MapLink(name, kind, at[one], at[other], [_point(each) for each in _geometry(geo)]))
    couplers = switch[(switch["et"] == "b") & closed][["bus", "element"]]
    return links + [
        MapLink(f"switch {index}", "line", at[one], at[other]) for index, one, other in couplers.itertuples()
    ]


def _commonest(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]


def _geometry(geojson: Any) -> list[Any]:
    try:
        return list(json.loads(geojson)["coordinates"])
    except (TypeError, ValueError, KeyError):
        return []


def _point(pair: Any) -> tuple[float, float]:
    try:
        return float(pair[0]), float(pair[1])
    except (IndexError, TypeError, ValueError):
        return np.nan, np.nan


def _placed(nodes: list[MapNode], links: list[MapLink], marks: list[Mark], limits: dict[str, float]) -> NetworkMap:
    """Scaled into the unit square, with its proportions kept."""
    from cosim.results.map_layout import placed

    ends = np.array([(link.start, link.end) for link in links], dtype=np.intp).reshape(-1, 2)
    points, laid_out = placed(np.array([(node.x, node.y) for node in nodes]), ends)
    corner, size = points.min(axis=0), float(np.ptp(points, axis=0).max()) or 1.0
    in_degrees = not laid_out and abs(corner[0]) < 180 and 10 * size < abs(corner[1]) < 80
    scale = np.array([np.cos(np.radians(corner[1])) if in_degrees else 1, 1]) / size

    def scaled(rows: Any) -> list[list[float]]:
        return np.round((np.array(rows) - corner) * scale, 5).tolist()

    def bends(link: MapLink) -> list[list[float]]:
        # A vertex far from every node is left over from an earlier layout.
        return [] if laid_out or not link.bends else [p for p in scaled(link.bends) if all(-1 < v < 2 for v in p)]

    nodes = [node._replace(x=x, y=y) for node, (x, y) in zip(nodes, scaled(points), strict=True)]
    return NetworkMap(nodes, [link._replace(bends=bends(link)) for link in links], marks, laid_out, limits)
