"""Curtailment on a grid whose on-load tap changers act first."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from grid.arrays import Floats, Powers
from grid.curtailment import Curtailer, Curtailment
from grid.errors import DivergedError
from grid.flow import PowerFlow
from grid.model import GridModel
from grid.powerflow import fastest_power_flow
from grid.remedies import TapChangers


class TapChanging(Curtailer):
    """The taps start from the grid's own positions in every case, so that no case depends on those before it.

    They step until the grid with no cut is in their band, and step on if the cut then takes it out.
    """

    def __init__(
        self, model: GridModel, taps: TapChangers, power_flow: PowerFlow, samples: Sequence[Powers], *, pro_rata: bool
    ) -> None:
        super().__init__(model, power_flow, pro_rata=pro_rata)
        self._taps, self._samples = taps, samples
        self._held = {tuple(taps.stated): Curtailer(model, power_flow, pro_rata=pro_rata)}

    def curtail(self, powers: Powers, near: Curtailment | None = None) -> Curtailment:
        def curtailed(held: Curtailer) -> Curtailment:
            return held.curtail(powers, near if near and near.cuts.power_flow is held.power_flow else None)

        return self._regulated(powers, curtailed)

    def least(self, powers: Powers) -> Curtailment:
        return self._regulated(powers, lambda held: held.least(powers))

    def with_taps_of(self, found: Curtailment) -> Curtailer:
        return next(held for held in self._held.values() if held.power_flow is found.cuts.power_flow)

    def _regulated(self, powers: Powers, curtailed: Callable[[Curtailer], Curtailment]) -> Curtailment:
        """Where the taps would hunt, the position with the fewest violations and then the least cut stands."""
        positions = self._before_the_cut(powers)
        tried: dict[tuple[float, ...], Curtailment] = {}
        while tuple(positions) not in tried:
            found = tried[tuple(positions)] = curtailed(self._at(positions))
            positions = self._taps.stepped(positions, found.flow.vm_pu)
        cycle = list(tried.values())[list(tried).index(tuple(positions)) :]
        return min(cycle, key=lambda found: (len(found.violated), found.cut_kw))

    def _before_the_cut(self, powers: Powers) -> Floats:
        positions, seen = self._taps.stated, set()
        with suppress(DivergedError):  # a cut may yet make it solvable
            while tuple(positions) not in seen:
                seen.add(tuple(positions))
                flow = self._at(positions).power_flow.solve(powers)
                positions = self._taps.stepped(positions, flow.vm_pu)
        return positions

    def _at(self, positions: Floats) -> Curtailer:
        """pandapower builds the admittances of each set of positions, once."""
        if (key := tuple(positions)) not in self._held:
            net = copy.deepcopy(self._model.net)
            net.trafo.loc[net.trafo.index[self._taps.rows], "tap_pos"] = np.array(positions)
            model = replace(self._model, net=net)
            self._held[key] = Curtailer(model, fastest_power_flow(model, self._samples)[0], pro_rata=self._pro_rata)
        return self._held[key]
