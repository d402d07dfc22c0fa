"""What a balanced power flow needs of any grid: no element by phase, and no branch without an impedance."""

import copy
from collections.abc import Iterable
from itertools import permutations
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import create_nxgraph

_LEAST_PU = 1e-6
"""Below this impedance, rounding errors are as large as the power flow's tolerance."""
_NEVER_TINY_OHM = 1e-3
_POWERS = ("p", "mw"), ("q", "mvar")


def mend(net: Any) -> list[str]:
    """Changes `net`, and returns notices."""
    return [*raise_tiny_impedances(net), *_sum_phases(net)]


def raise_tiny_impedances(net: Any) -> list[str]:
    """Adds reactance, which costs no losses. The branch keeps its rating, and can still be taken out."""
    line, trafo, impedance = net.line, net.trafo, net.impedance
    least_ohm = np.minimum(_LEAST_PU * line["from_bus"].map(net.bus["vn_kv"]) ** 2 / net.sn_mva, _NEVER_TINY_OHM)
    least = {
        "line": least_ohm * line["parallel"] / line["length_km"],
        "trafo": 100 * _LEAST_PU * trafo["sn_mva"] / np.maximum(trafo["sn_mva"], net.sn_mva),
        "impedance": _LEAST_PU * np.minimum(impedance["sn_mva"] / net.sn_mva, 1),
    }
    sizes = {
        "line": np.hypot(line["r_ohm_per_km"], line["x_ohm_per_km"]),
        "trafo": trafo["vk_percent"].abs(),
        "impedance": np.hypot(impedance["rft_pu"], impedance["xft_pu"]),
    }
    raised = []
    for name, columns in (("line", ["x_ohm_per_km"]), ("trafo", ["vk_percent"]), ("impedance", ["xft_pu", "xtf_pu"])):
        tiny = net[name].index[(sizes[name] < 0.999 * least[name]) & net[name]["in_service"]]
        for column in columns if len(tiny) else ():
            net[name].loc[tiny, column] = least[name][tiny]
        raised += [f"{name} {index}" for index in tiny]
    return [f"the impedance of {listed(raised)} is next to zero, and is raised to {_LEAST_PU:g} pu"] if raised else []


def start_from_no_load(net: Any) -> None:
    """Lets the power flow start from the voltages that the transformers' ratios give.

    From a flat start, a regulator's ratio over next to no impedance makes it diverge, or collapse to a wrong solution.
    """
    graph = create_nxgraph(net, multi=False)
    ratios: dict[tuple[int, int], float] = {}
    for table, sides in (("trafo", ("hv", "lv")), ("trafo3w", ("hv", "mv", "lv"))):
        for row in net[table].to_dict("records"):
            rated_pu = {
                row[f"{side}_bus"]: row[f"vn_{side}_kv"] / net.bus["vn_kv"][row[f"{side}_bus"]] for side in sides
            }
            ratios |= {(one, other): rated_pu[other] / rated_pu[one] for one, other in permutations(rated_pu, 2)}
    vm_pu: dict[int, float] = {}
    for source, source_pu in zip(net.ext_grid["bus"], net.ext_grid["vm_pu"], strict=True):
        vm_pu[source] = source_pu
        for near, far in nx.bfs_edges(graph, source):
            vm_pu.setdefault(far, vm_pu[near] * ratios.get((near, far), 1.0))
    net.user_pf_options["init_vm_pu"] = [float(vm_pu.get(bus, 1.0)) for bus in net.bus.index]


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def _sum_phases(net: Any) -> list[str]:
    """Asymmetric loads and generators become ordinary ones, after the last of their kind, for profiles to scale."""
    if not len(net.asymmetric_load) + len(net.asymmetric_sgen):
        return []
    worst, counts = _worst_phases(net), []
    for kind, create, what in (("load", pp.create_loads, "load"), ("sgen", pp.create_sgens, "generator")):
        table = net[f"asymmetric_{kind}"]
        if len(table):
            p_mw, q_mvar = (table[[f"{x}_{phase}_{unit}" for phase in "abc"]].sum(axis=1) for x, unit in _POWERS)
            kept = {column: table[column].to_numpy() for column in ("name", "scaling", "in_service")}
            create(net, table["bus"].to_numpy(), p_mw.to_numpy(), q_mvar.to_numpy(), **kept)
            counts.append(f"{len(table):,} asymmetric {what}{'s' if len(table) > 1 else ''}")
            net[f"asymmetric_{kind}"] = table.iloc[:0]
    return [f"the power flow is balanced, and takes the sum of the phases of its {' and '.join(counts)}. {worst}"]


def _worst_phases(net: Any) -> str:
    net = copy.deepcopy(net)
    try:
        pp.runpp_3ph(net, numba=False)
        vm_pu: pd.Series = net.res_bus_3ph[[f"vm_{phase}_pu" for phase in "abc"]].stack().dropna()
        (low_bus, low), (high_bus, high) = vm_pu.idxmin(), vm_pu.idxmax()
    except Exception as error:  # it needs zero-sequence data, and says so in many ways
        return (
            f"One phase may be much worse; pandapower cannot compute that here ({type(error).__name__}: {error!s:.80})"
        )
    return (
        f"At its stated powers the lowest phase is at {vm_pu.min():.3f} pu (phase {low[3]} of bus {low_bus}) "
        f"and the highest at {vm_pu.max():.3f} pu (phase {high[3]} of bus {high_bus}), which no limit sees"
    )
