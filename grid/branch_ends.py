"""The currents into lines and transformers, as a matrix on the bus voltages of pandapower's last power flow."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse

from grid.model import Floats

_FROM, _TO = 0, 1


@dataclass(frozen=True, eq=False)
class BranchEnds:
    """Each branch's two or three ends follow each other, and the branches are in the order of BRANCH_TABLES."""

    first: NDArray[np.intp]
    """Each branch's first end."""
    bus: NDArray[np.intp]
    admittance: Any
    """Times the voltages, the current into each end."""
    percent_per_pu: Floats
    """Loading by current. NaN at an end without supply."""


def branch_ends(net: Any) -> BranchEnds:
    case = net._ppc["internal"]
    ends = np.hstack([np.empty((4, 0)), *_ends(net)])
    ends = ends[:, np.argsort(ends[0], kind="stable")]
    (branch, row, side), rated_ka = ends[:3].astype(np.intp), ends[3]
    live = case["branch_is"][row]
    row = np.maximum(np.cumsum(case["branch_is"])[row] - 1, 0)  # pandapower drops the rows that are not live
    bus = case["branch"][row, side].real.astype(np.intp)
    both_sides = sparse.vstack([case["Yf"], case["Yt"]], format="csr")
    ka_per_pu = case["baseMVA"] / np.sqrt(3) / case["bus"][bus, BASE_KV]
    with np.errstate(divide="ignore"):
        percent_per_pu = np.where(live, 100 * ka_per_pu / rated_ka, np.nan)
    return BranchEnds(
        first=np.flatnonzero(np.diff(branch, prepend=-1)),
        bus=bus,
        admittance=sparse.diags(live.astype(float)) @ both_sides[row + side * len(case["branch"])],
        percent_per_pu=percent_per_pu,
    )


def _ends(net: Any) -> Iterator[Floats]:
    """For one end of all branches of a kind: the branch, its row and side in pandapower's case, and the rating."""
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    line_ka = line["max_i_ka"] * line["df"] * line["parallel"]
    trafo_mva = trafo["sn_mva"] * trafo["df"] * trafo["parallel"]
    hv, mv, lv = (trafo3w[f"sn_{side}_mva"] / trafo3w[f"vn_{side}_kv"] / np.sqrt(3) for side in ("hv", "mv", "lv"))
    # A three-winding transformer is three branches round a star point, in three blocks of rows.
    kinds = {
        "line": [(0, _FROM, line_ka), (0, _TO, line_ka)],
        "trafo": [
            (0, _FROM, trafo_mva / trafo["vn_hv_kv"] / np.sqrt(3)),
            (0, _TO, trafo_mva / trafo["vn_lv_kv"] / np.sqrt(3)),
        ],
        "trafo3w": [(0, _FROM, hv), (1, _TO, mv), (2, _TO, lv)],
    }
    before = 0
    for table, ends in kinds.items():
        if count := len(net[table]):
            each, first_row = np.arange(count), net._pd2ppc_lookups["branch"][table][0]
            for block, side, rated_ka in ends:
                rows = first_row + block * count + each
                yield np.array([before + each, rows, np.full(count, side), rated_ka.to_numpy(dtype=float)])
            before += count
