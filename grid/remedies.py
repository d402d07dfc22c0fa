"""The grid's own remedies, as a scenario names them: on-load tap changers, and generators' reactive power."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grid.arrays import Floats, Indices
from grid.errors import GridInputError
from grid.names import generators, position_of
from grid.settings import ReactivePowerSettings, TapChangerSettings

_BEYOND_HALF_A_STEP_PU = 1e-3


@dataclass(frozen=True, eq=False)
class TapChangers:
    """Each holds the voltage on its transformer's low-voltage side in a band."""

    rows: Indices
    """In the transformer table."""
    buses: Indices
    stated: Floats
    """The positions that the grid has."""
    lowest: Floats
    highest: Floats
    raising: Floats
    """The step, 1 or -1, that raises the voltage."""
    vm_set_pu: float
    deadband_pu: Floats

    def stepped(self, positions: Floats, vm_pu: Floats) -> Floats:
        """One step on wherever the voltage, given for all buses, is outside the band."""
        lacking_pu = self.vm_set_pu - vm_pu[self.buses]
        moved = positions + np.where(np.abs(lacking_pu) > self.deadband_pu, np.sign(lacking_pu) * self.raising, 0)
        return np.clip(moved, self.lowest, self.highest)


@dataclass(frozen=True, eq=False)
class VoltVar:
    """A Q(V) curve, flat beyond its ends, and the generators that follow it."""

    rows: Indices
    """In `Powers`."""
    rated_kva: Floats
    vm_pu: Floats
    shares: Floats
    """The reactive power that is fed in, over the rating."""

    def share(self, vm_pu: Floats) -> Floats:
        return np.interp(vm_pu, self.vm_pu, self.shares)

    def slope(self, vm_pu: Floats) -> Floats:
        return self._slopes[np.searchsorted(self.vm_pu, vm_pu)]

    @cached_property
    def _slopes(self) -> Floats:
        return np.r_[0, np.diff(self.shares) / np.diff(self.vm_pu), 0]

    @cached_property
    def neutral_pu(self) -> float:
        """A voltage at which the curve asks for least."""
        return float(np.interp(0, -self.shares, self.vm_pu))


def tap_changers(net: Any, settings: TapChangerSettings) -> TapChangers:
    """A transformer that has tap data but no kind of tap changer gets one that changes the ratio."""
    key, trafo = "grid.tap_changer.transformers", net.trafo
    names = ["tap_min", "tap_max", "tap_step_percent", "tap_step_degree", "tap_neutral", "tap_pos"]
    lowest, highest, step_percent, degrees, neutral, stated = trafo.reindex(columns=names).to_numpy(dtype=float).T
    kind = trafo.reindex(columns=["tap_changer_type"])["tap_changer_type"].astype(object)
    has_taps = (lowest < highest) & (np.abs(step_percent) > 0) & np.isfinite(neutral)
    has_taps &= (trafo["tap_side"].isin(["hv", "lv"]) & ~kind.isin(["Ideal"])).to_numpy()
    if settings.transformers is None:
        usable = has_taps & trafo["in_service"].to_numpy(dtype=bool)
        if not usable.any():
            raise GridInputError("grid.tap_changer: the grid has no two-winding transformer with taps in service")
        marked = usable & trafo.reindex(columns=["oltc"])["oltc"].isin([True]).to_numpy()
        level_kv = net.bus["vn_kv"][trafo["hv_bus"]].to_numpy()
        rows = np.flatnonzero(marked if marked.any() else usable & (level_kv == level_kv[usable].max()))
    else:
        rows = np.unique([position_of(trafo, each, "two-winding transformer", key) for each in settings.transformers])
    for row in rows[~has_taps[rows]]:
        raise GridInputError(
            f"{key}: transformer {trafo.index[row]} has no taps that change its ratio; "
            "it needs tap_side, tap_min, tap_max, tap_neutral and tap_step_percent"
        )
    half_step_pu = np.abs(step_percent[rows]) / 200
    if settings.deadband_pu is not None and settings.deadband_pu < half_step_pu.max():
        raise GridInputError(
            f"grid.tap_changer.deadband_pu: a step could pass over the whole band; give at least {half_step_pu.max():g}"
        )
    chosen = trafo.index[rows]
    stated = np.clip(np.where(np.isnan(stated), neutral, stated), lowest, highest)[rows]
    trafo["tap_changer_type"] = kind.mask(trafo.index.isin(chosen) & ~kind.isin(["Symmetrical", "Tabular"]), "Ratio")
    trafo.loc[chosen, "tap_pos"] = stated
    lengthens = np.sign(step_percent) * np.where(np.cos(np.deg2rad(degrees)) < 0, -1, 1)
    deadband_pu = half_step_pu + _BEYOND_HALF_A_STEP_PU
    return TapChangers(
        rows=rows,
        buses=net.bus.index.get_indexer(trafo["lv_bus"][chosen]),
        stated=stated,
        lowest=lowest[rows],
        highest=highest[rows],
        raising=(lengthens * np.where(trafo["tap_side"].isin(["hv"]), -1, 1) * trafo["in_service"].to_numpy())[rows],
        vm_set_pu=settings.vm_set_pu,
        deadband_pu=deadband_pu if settings.deadband_pu is None else np.full(len(rows), settings.deadband_pu),
    )


def reactive_control(
    net: Any, settings: ReactivePowerSettings | None, renewable: Indices
) -> tuple[Indices, float, VoltVar | None]:
    """The generators whose reactive power is set, as rows of `Powers`; their kvar per kW; and their curve.

    `renewable` are rows of `generators`.
    """
    if settings is None:
        return np.zeros(0, dtype=np.intp), 0.0, None
    key, sgen = "grid.reactive_power.generators", net.sgen
    if settings.generators is None:
        chosen = renewable[renewable < len(sgen)]
    else:
        # A number is a static generator's index first.
        tables = (sgen if each in sgen.index else generators(net) for each in settings.generators)
        named = zip(tables, settings.generators, strict=True)
        chosen = np.unique([position_of(table, each, "generator", key) for table, each in named])
    if not len(chosen):
        raise GridInputError(f"{key}: the grid has no renewable static generator; name some")
    for row in chosen[chosen >= len(sgen)] - len(sgen):
        raise GridInputError(f"{key}: generator {net.gen.index[row]} holds its voltage; name static generators")
    rows = len(net.load) + chosen
    if settings.power_factor is not None:
        return rows, -math.copysign(math.tan(math.acos(abs(settings.power_factor))), settings.power_factor), None
    sn_mva, p_mw, scaling = sgen.reindex(columns=["sn_mva", "p_mw", "scaling"]).to_numpy(dtype=float)[chosen].T
    rated_kva = 1000 * np.nan_to_num(np.where(sn_mva > 0, sn_mva, np.abs(p_mw))) * np.nan_to_num(scaling, nan=1.0)
    if not rated_kva.any():
        raise GridInputError("grid.reactive_power.q_of_v: its generators have no rating; give them sn_mva and scaling")
    vm_pu, shares = np.array(settings.q_of_v).T
    return rows, 0.0, VoltVar(rows[rated_kva > 0], rated_kva[rated_kva > 0], vm_pu, shares)
