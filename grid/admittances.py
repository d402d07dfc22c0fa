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
        self._currents_transposed = self.currents.T.tocsr()
        self._past_last = np.r_[self.ends.first[1:], len(self.ends.bus)]
        self._jacobian = _Jacobian(self.ybus, self.slack, self.pv, self.pq)
        self._holds_p, self._holds_q = ~np.isin(np.arange(count), self.slack), np.isin(np.arange(count), self.pq)

    def slopes(
        self, voltage: Phasors, readings: Indices, rows: Indices, moves: Powers, per_pu: Powers | None = None
    ) -> Floats:
        """By reading and element, the change of `Flow.readings` as the element in `rows` changes by its move.

        `per_pu` is how the power of each element follows the voltage at its bus. One factorisation of the Jacobian
        serves all elements: its transpose gives each reading's price of P and Q by bus.
        """
        count = len(voltage)
        gradients = self._gradients(voltage, readings)
        following = None if per_pu is None else self.injection @ per_pu
        prices = self._jacobian.prices(voltage, following, np.concatenate([gradients.real, -gradients.imag]))
        of_p, of_q = np.zeros((2, count + 1, len(readings)))
        of_p[:count], of_q[:count] = prices[:count] * self._holds_p[:, None], prices[count:] * self._holds_q[:, None]
        of_p[self.slack] = (readings == 2 * len(self.bus) + len(self.ends.first)) * self.base_kw / EXPORT_SCALE_KW
        buses, injected = self._element_bus[rows], self._per_kw[rows] * moves
        return of_p[buses].T * injected.real + of_q[buses].T * injected.imag

    def _gradients(self, voltage: Phasors, readings: Indices) -> Phasors:
        """A column g for each reading, so that it changes by Re(g dV)."""
        buses, ends = len(self.bus), self.ends
        by_voltage = np.zeros((len(voltage), len(readings)), dtype=complex)
        columns = np.flatnonzero(readings < 2 * buses)
        bus, sign = self.bus[readings[columns] % buses], np.where(readings[columns] < buses, 1, -1)
        by_voltage[bus, columns] = sign * voltage[bus].conj() / np.abs(voltage[bus])
        if len(columns) == len(readings):
            return by_voltage
        current = self.currents @ voltage
        at_ends, per_kw = current[: len(ends.bus)], self.base_kw / EXPORT_SCALE_KW
        loading = np.abs(at_ends) * ends.percent_per_pu
        by_current = np.zeros((len(current), len(readings)), dtype=complex)
        for column, branch in enumerate((readings - 2 * buses).tolist()):
            if 0 <= branch < len(ends.first):
                end = ends.first[branch] + loading[ends.first[branch] : self._past_last[branch]].argmax()
                scale = ends.percent_per_pu[end] / LOADING_SCALE_PERCENT
                by_current[end, column] = scale * np.exp(-1j * np.angle(current[end]))
            elif branch == len(ends.first):  # the export
                by_current[len(ends.bus) :, column] = -voltage[self.slack].conj() * per_kw
            elif branch > len(ends.first):  # the losses
                by_current[: len(ends.bus), column] = voltage[ends.bus].conj() * per_kw
                np.add.at(by_voltage[:, column], ends.bus, at_ends.conj() * per_kw)
        return by_voltage + self._currents_transposed @ by_current


class _Jacobian:
    """Of P and Q by the voltages' real and imaginary parts: dS = conj(I) dV + V conj(Y dV).

    What a bus holds takes the place of what it leaves free: |V| that of Q at a PV bus, and V that of S at a slack.
    The pattern, and an order of the buses that keeps the factors sparse, are found once.
    """

    def __init__(self, ybus: Any, slack: Indices, pv: Indices, pq: Indices) -> None:
        count, y = ybus.shape[0], ybus.tocoo()
        self._ybus, self._row, self._admittance, self._pv = ybus, y.row, y.data.conj(), pv
        row, column = np.r_[y.row, :count], np.r_[y.col, :count]
        p, q = self._p, self._q = np.flatnonzero(~np.isin(row, slack)), np.flatnonzero(np.isin(row, pq))
        self._ones = np.ones(2 * len(slack))
        rows = np.r_[row[p], row[p], count + row[q], count + row[q], count + pv, count + pv, slack, count + slack]
        columns = np.r_[
            column[p], count + column[p], column[q], count + column[q], pv, count + pv, slack, count + slack
        ]
        dominant = sparse.csc_matrix((np.ones(len(y.row)), (y.row, y.col)), y.shape) + count * sparse.identity(count)
        place = splu(dominant.tocsc(), permc_spec="MMD_AT_PLUS_A").perm_c.astype(np.intp)
        self._place, size = np.r_[2 * place, 2 * place + 1], 2 * count
        self._order = np.argsort(self._place)
        # The matrix is the transpose, so a row of the Jacobian is one of its columns.
        cells, self._cell = np.unique(self._place[rows] * size + self._place[columns], return_inverse=True)
        self._matrix = sparse.csc_matrix((np.ones(len(cells)), (cells % size, cells // size)), (size, size))

    def prices(self, voltage: Phasors, following: Phasors | None, gradients: Floats) -> Floats:
        """Solves J' x = `gradients`. `following` is the change of each bus's injection with its own |V|."""
        own, coupled = (self._ybus @ voltage).conj(), voltage[self._row] * self._admittance
        by_real, by_imag = np.concatenate([coupled, own]), 1j * np.concatenate([-coupled, own])
        if following is not None:
            by_real[len(coupled) :] -= following * voltage.real / np.abs(voltage)
            by_imag[len(coupled) :] -= following * voltage.imag / np.abs(voltage)
        p, q, held = self._p, self._q, voltage[self._pv]
        values = by_real.real[p], by_imag.real[p], by_real.imag[q], by_imag.imag[q], held.real, held.imag, self._ones
        self._matrix.data = np.bincount(self._cell, np.concatenate(values))
        factors = splu(self._matrix, permc_spec="NATURAL", relax=1, panel_size=1)
        return factors.solve(gradients[self._order])[self._place]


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
