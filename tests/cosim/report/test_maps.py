import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import cosim
from cosim.report.figures.networks import grid_figure, water_figure
from cosim.results import maps
from cosim.results.map_layout import placed
from cosim.results.maps import MAPS, read_maps


def maps_of(folder):
    return read_maps({MAPS: (folder / MAPS).read_bytes()})


def layer(layers, name):
    return next(each for each in layers if each.name == name)


def test_the_water_map_has_the_files_proportions_and_rings_the_violation(town, tmp_path):
    path = town(("[END]", "[VERTICES]\n Spur 7 1.8\n[END]"))
    result = cosim.run(path, {"water.limits.tank_min_m": {"Tower": 3.5}, "duration": "1h"})
    figure = water_figure(maps_of(result.save(tmp_path / "out"))["water"], result.summary)
    at = {name: 9 * layer(figure.spots, name).points for name in ("Source", "Tank", "Pump", "Violation")}
    np.testing.assert_allclose(np.concatenate([*at.values()]), [[0, 0], [5, 3], [0.5, 0], [5, 3]], atol=1e-3)
    assert np.isclose(9 * layer(figure.strokes, "Pipe").points, [7, 1.8], atol=1e-3).all(axis=1).any()
    assert "schematic" not in figure.caption


def test_the_grid_map_puts_pumps_renewables_and_broken_limits_on_their_buses(windy):
    drawn = maps_of(windy)["grid"]
    figure = grid_figure(drawn, {"grid_violation_details": {"low voltage at bus 3": 2, "export": 1}})
    at = {node.name: [node.x, node.y] for node in drawn.nodes}
    assert layer(figure.spots, "Pumps").points.tolist() == [at["West works"], at["East works"]]
    assert layer(figure.spots, "Supply").points.tolist() == [at["Substation"]]
    assert layer(figure.spots, "Violation").points.tolist() == [at["East works"]]
    assert layer(figure.spots, "Renewables").notes[0].startswith("1,200 kW of renewables at bus 4")
    assert "schematic" in figure.caption


def test_a_map_that_cannot_be_made_costs_no_run(town, tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "water_map", lambda network: 1 / 0)
    with pytest.warns(RuntimeWarning, match="water map could not be made: ZeroDivisionError"):
        folder = cosim.run(town(), {"duration": "1h"}).save(tmp_path / "out")
    assert "no map of the water network" in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "stored",
    [b"", b"[]", b'{"water": {}}', b'{"water": {"nodes": [["a","",0,0]], "links": [["p","pipe",0,1]], "marks": []}}'],
)
def test_damaged_maps_are_left_out(stored):
    assert read_maps({MAPS: stored}) == {}


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(2),
        nx.star_graph(6),
        nx.balanced_tree(2, 4),
        nx.grid_2d_graph(6, 9),
        nx.grid_2d_graph(20, 30),
        nx.disjoint_union_all([nx.cycle_graph(5), nx.path_graph(3), nx.empty_graph(1)]),
    ],
    ids=["pair", "star", "tree", "mesh", "large mesh", "islands"],
)
@pytest.mark.parametrize("given", [np.nan, 0.0])
def test_without_coordinates_links_are_of_a_like_length_and_nodes_lie_apart(graph, given):
    links = np.array(nx.convert_node_labels_to_integers(graph).edges)
    points, laid_out = placed(np.full((len(graph), 2), given), links)
    lengths = np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1)
    assert laid_out
    assert lengths.max() < 2.5 * np.median(lengths)
    assert pdist(points).min() > 0.05 * np.median(lengths)


@pytest.mark.parametrize("missing", [np.nan, 0.0])
def test_a_node_without_coordinates_goes_between_its_neighbours(missing):
    given = np.array([[5000, 7000], [missing, missing], [5010, 7020]])
    points, laid_out = placed(given, np.array([[0, 1], [1, 2]]))
    assert (points.tolist(), laid_out) == ([[5000, 7000], [5005, 7010], [5010, 7020]], False)
