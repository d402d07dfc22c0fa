"""The matrices of pandapower's last power flow, and the sensitivities that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.arrays import Floats, Indices, Phasors, Powers
from grid.model import EXPORT_SCALE_KW, LOADING_SCALE_PERCENT, GridModel

_FROM, _TO = 0, 1


@dataclass(frozen=True, eq=False)
class BranchEnds:
    """The two or three ends of each line and transformer, branch by branch in the order of BRANCH_TABLES."""

    first: Indices
    """Each branch's first end."""
    bus: Indices
    admittance: Any
    """Times the voltages, the current into each end."""
    percent_per_pu: Floats
    """Loading by current. NaN at an end without supply."""


class Admittances:
    """The grid in per unit, on pandapower's internal buses: those with supply, joined where a switch joins them."""

    def __init__(self, model: GridModel) -> None:
        net = model.net
        case = net._ppc["internal"]
        count, elements = len(case["V"]), np.arange(len(model.nominal))
        self.base_kw = 1000 * case["baseMVA"]
        self.ybus = sparse.csc_matrix(case["Ybus"])
        self.slack, self.pv, self.pq = (case[kind].astype(np.int32) for kind in ("ref", "pv", "pq"))
        self.bus = np.minimum(net._pd2ppc_lookups["bus"][net.bus.index], count)
        """By row of the bus table. One past the last stands for every bus without supply."""
        self.ends = _branch_ends(net)
        self._element_bus = self.bus[model.element_buses]
        self._per_kw = np.where(elements < model.rows["load"].stop, -1.0, 1.0) * model.scaling / self.base_kw
        places = self._element_bus, elements
        self.injection = sparse.csr_matrix((self._per_kw.astype(complex), places), (count + 1, len(elements)))[:count]
        """Times `Powers`, what they inject at each bus."""
        self.currents = sparse.vstack([self.ends.admittance, self.ybus[self.slack]], format="csr")
        """Times the voltages, the current into each branch end and then out of each slack bus."""
        self._entries = self.ybus.tocoo()

    def slopes(self, voltage: Phasors, limits: Indices, rows: Indices, moves: Powers) -> Floats:
        """By limit and element, the change of `Flow.excess` as the element in `rows` changes by its move.

        One factorisation of the Jacobian serves all elements: its transpose gives each limit's price of P and Q by bus.
        """
        count = len(voltage)
        gradients = self._gradients(voltage, limits)
        prices = splu(self._jacobian(voltage)).solve(np.hstack([gradients.real, -gradients.imag]).T, trans="T").T
        of_p, of_q = np.zeros((2, len(limits), count + 1))
        of_p[:, self.pv] = prices[:, self.pv]
        of_p[:, self.pq], of_q[:, self.pq] = prices[:, self.pq], prices[:, count + self.pq]
        is_export = limits == 2 * len(self.bus) + len(self.ends.first)
        of_p[np.ix_(is_export, self.slack)] = self.base_kw / EXPORT_SCALE_KW
        buses, injected = self._element_bus[rows], self._per_kw[rows] * moves
        return of_p[:, buses] * injected.real + of_q[:, buses] * injected.imag

    def _jacobian(self, voltage: Phasors) -> sparse.csc_matrix:
        """Of P and Q by the voltages' real and imaginary parts: dS = conj(I) dV + V conj(Y dV).

        What a bus holds takes the place of what it leaves free: |V| that of Q at a PV bus, and V that of S at a slack.
        """
        count, pv, slack, y = len(voltage), self.pv, self.slack, self._entries
        own, coupled = (self.ybus @ voltage).conj(), voltage[y.row] * y.data.conj()
        row, column = np.r_[y.row, :count], np.r_[y.col, :count]
        by_real, by_imag = np.r_[coupled, own], 1j * np.r_[-coupled, own]
        p, q = ~np.isin(row, slack), np.isin(row, self.pq)
        blocks = [
            (by_real.real[p], row[p], column[p]),
            (by_imag.real[p], row[p], count + column[p]),
            (by_real.imag[q], count + row[q], column[q]),
            (by_imag.imag[q], count + row[q], count + column[q]),
            (voltage.real[pv], count + pv, pv),
            (voltage.imag[pv], count + pv, count + pv),
            (np.ones(len(slack)), slack, slack),
            (np.ones(len(slack)), count + slack, count + slack),
        ]
        values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
        return sparse.csc_matrix((values, (rows, columns)), (2 * count, 2 * count))

    def _gradients(self, voltage: Phasors, limits: Indices) -> Phasors:
        """A row g for each limit, so that its excess changes by Re(g dV)."""
        buses, ends = len(self.bus), self.ends
        current = self.currents @ voltage
        loading = np.abs(current[: len(ends.bus)]) * ends.percent_per_pu
        past_last = np.r_[ends.first[1:], len(ends.bus)]
        by_voltage = np.zeros((len(limits), len(voltage)), dtype=complex)
        by_current = np.zeros((len(limits), len(current)), dtype=complex)
        for row, limit in enumerate(limits):
            branch = limit - 2 * buses
            if branch < 0:
                bus, sign = self.bus[limit % buses], 1 if limit < buses else -1
                by_voltage[row, bus] = sign * voltage[bus].conj() / abs(voltage[bus])
            elif branch < len(ends.first):
                end = ends.first[branch] + loading[ends.first[branch] : past_last[branch]].argmax()
                scale = ends.percent_per_pu[end] / LOADING_SCALE_PERCENT
                by_current[row, end] = scale * np.exp(-1j * np.angle(current[end]))
            else:
                by_current[row, len(ends.bus) :] = -voltage[self.slack].conj() * self.base_kw / EXPORT_SCALE_KW
        return by_voltage + by_current @ self.currents


def _branch_ends(net: Any) -> BranchEnds:
    case = net._ppc["internal"]
    ends = np.hstack([np.empty((4, 0)), *_ends_by_kind(net)])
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


def _ends_by_kind(net: Any) -> Iterator[Floats]:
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
