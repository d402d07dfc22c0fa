"""Places a network's nodes on a plane, from the coordinates that it has or from its links alone."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from water.arrays import Floats, Indices

_PIVOTS = 40
_MAX_RELAXED = 400  # each round of relaxation costs the square of the nodes
_ROUNDS = 150
_FAR = 10


def placed(given: Floats, links: Indices) -> tuple[Floats, bool]:
    """A row of x and y for each node, and whether the layout is ours. `given` is NaN where the file has none."""
    known = np.isfinite(given[:, 0]) & np.isfinite(given[:, 1])
    # Programs write 0, 0 for a node that was never placed, which can lie a continent away from the others.
    others = given[known & given.any(axis=1)]
    if len(others) > 1 and np.abs(others).max(axis=1).min() > _FAR * np.ptp(others, axis=0).max():
        known &= given.any(axis=1)
    ends = np.concatenate([links, links[:, ::-1]]).astype(np.int32)
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(given), len(given))).tocsr()
    if 2 * known.sum() < len(given) or not np.ptp(given[known], axis=0).any():
        return _laid_out(graph), True
    return _filled_in(np.where(known[:, None], given, 0.0), known, graph), False


def _filled_in(points: Floats, known: np.ndarray, graph: coo_array) -> Floats:
    """A node without coordinates goes among its neighbours."""
    known = known.copy()
    while (new := ~known & ((neighbours := graph @ known.astype(float)) > 0)).any():
        points[new] = (graph @ points)[new] / neighbours[new, None]
        known |= new
    points[~known] = points[known].mean(axis=0)
    return points


def _laid_out(graph: coo_array) -> Floats:
    """Each connected part by itself, side by side and lying on its long axis."""
    count, part_of = connected_components(graph, directed=False)
    points, left = np.zeros((len(part_of), 2)), 0.0
    for part in range(count):
        nodes = np.flatnonzero(part_of == part)
        own = _by_distance(graph[nodes][:, nodes]) if len(nodes) > 1 else np.zeros((1, 2))
        points[nodes] = own - [own[:, 0].min() - left, 0]
        left = points[nodes, 0].max() + 1
    return points


def _by_distance(graph: coo_array) -> Floats:
    """Distances on the page follow the number of links between nodes: pivot MDS, then stress majorisation."""
    nodes = graph.shape[0]
    hops = [shortest_path(graph, unweighted=True, indices=0)]
    for _ in range(min(nodes, _PIVOTS) - 1):
        hops.append(shortest_path(graph, unweighted=True, indices=int(np.min(hops, axis=0).argmax())))
    squared = np.square(hops).T
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = axes[:, :2] * np.sqrt(sizes[:2])
    points *= np.max(hops) / np.ptp(points[:, 0])
    # Twin leaves land on one point, and nothing would push them apart.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    return _relaxed(points, shortest_path(graph, unweighted=True)) if nodes <= _MAX_RELAXED else points


def _relaxed(points: Floats, hops: Floats) -> Floats:
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(_ROUNDS):
        x, y = points.T
        pull = weight * hops / np.maximum(np.hypot(x[:, None] - x, y[:, None] - y), 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points @ np.linalg.svd(points, full_matrices=False)[2].T
