"""Finds the nodes that no source can reach."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from water.network.model import Link, Node

ONE_WAY = ("check", "pump", "PRV", "PSV")


def unsupplied_nodes(nodes: Sequence[Node], links: Iterable[Link], one_way: Sequence[str] = ()) -> list[int]:
    """Links of the kinds in `one_way` carry water only from their start to their end."""
    onward = defaultdict(list)
    for link in links:
        onward[link.start].append(link.end)
        if link.kind not in one_way:
            onward[link.end].append(link.start)
    waiting = [k for k, node in enumerate(nodes) if node.kind != "junction" or node.has_inflow]
    reached = set(waiting)
    while waiting:
        found = set(onward[waiting.pop()]) - reached
        reached |= found
        waiting += found
    return [k for k in range(len(nodes)) if k not in reached]
