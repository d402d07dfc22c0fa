"""Writes an EPANET network for a table of wells. All that the table and the paper do not give is a stand-in."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from water.errors import WaterInputError
from water.schedulers.wellfield.well_table import TableEntry
from water.schedulers.wellfield.wells import MAIN_PRESSURE_M, Characteristic
from water.units import WATER_KN_M3

# Made up, from the paper's words: lowest from 3 to 4 h, and much higher from 8 to 23 h than at night.
DEMAND_PATTERN = (
    0.50, 0.44, 0.41, 0.40, 0.42, 0.50, 0.66, 0.80, 0.90, 0.92, 0.90, 0.89,
    0.88, 0.87, 0.85, 0.85, 0.88, 0.93, 0.98, 1.00, 0.96, 0.88, 0.76, 0.60,
)  # fmt: skip
PEAK_SHARE = 0.85
"""Of the flow of all wells."""
_WELLS_IN_LINE = 8  # 32 wells then have the paper's 28 T-junctions
_MAX_VELOCITY_M_S = 2.0
_MAX_EFFICIENCY = 0.9


def network_text(
    entries: Sequence[TableEntry], source: str, main_pressure_m: float, peak_m3s: float | None = None
) -> str:
    """`source` is the table's name."""
    for entry in entries:
        _require_writable(entry, source, main_pressure_m)
    flows_m3s = [entry.well.flow_m3s for entry in entries]
    peak_m3s = peak_m3s or PEAK_SHARE * sum(flows_m3s)
    numbered = list(enumerate(entries, 1))
    sections = {
        "TITLE": [
            f"A well field, written from {source} by python -m water.schedulers.wellfield",
            "The wells' flows and powers are the table's. The pipes, demand and duty roster are a stand-in.",
        ],
        "JUNCTIONS": [
            *(f"{kind}-{n} 0" for n, _ in numbered for kind in ("top", "tee")),
            "works 0",
            f"town {main_pressure_m - MAIN_PRESSURE_M:g} {1000 * peak_m3s:.6g} demand",
        ],
        "RESERVOIRS": [f"well-{n} {-np.mean(entry.levels_m):g}" for n, entry in numbered],
        "PIPES": list(_pipes(flows_m3s)),
        "PUMPS": [f"{entry.well.id} well-{n} top-{n} HEAD head-{n} PATTERN duty-{n}" for n, entry in numbered],
        "CURVES": [line for n, entry in numbered for line in _curves(n, entry, main_pressure_m)],
        "PATTERNS": ["demand " + " ".join(map(str, DEMAND_PATTERN)), *_duty_roster(flows_m3s, peak_m3s)],
        "ENERGY": [f"Pump {entry.well.id} Efficiency efficiency-{n}" for n, entry in numbered],
        "TIMES": ["Duration 24:00", "Hydraulic Timestep 1:00", "Pattern Timestep 1:00"],
        "OPTIONS": ["Units LPS", "Headloss H-W"],
        "COORDINATES": list(_coordinates(len(entries))),
    }
    blocks = ("\n ".join([f"[{name}]", *lines]) for name, lines in sections.items())
    return "\n\n".join([*blocks, "[END]\n"])


def _require_writable(entry: TableEntry, source: str, main_pressure_m: float) -> None:
    well, where = entry.well, f"{source}, line {entry.line}: well {entry.well.id!r}"
    if re.search(r'[\s;"]|^\[', well.id) or len(well.id.encode()) > 31:
        raise WaterInputError(f"{where}: an EPANET ID has no space, quote or semicolon and 31 bytes at most; rename it")
    lift_m = float(np.mean(entry.levels_m)) + main_pressure_m
    if min(entry.levels_m) + main_pressure_m <= 0:
        raise WaterInputError(f"{where}: its water stands above the main's head; levels count down from the ground")
    if (efficiency := WATER_KN_M3 * well.flow_m3s * lift_m / well.power_kw) > _MAX_EFFICIENCY:
        raise WaterInputError(
            f"{where}: to lift its flow by {lift_m:g} m it would be {efficiency:.0%} efficient; "
            "check its units, its level and the main's pressure"
        )


def _pipes(flows_m3s: Sequence[float]) -> Iterator[str]:
    """The diameters are the paper's, or wider where those would be too narrow for the table's flows."""

    def pipe(name: str, start: str, end: str, length_m: int, diameter_mm: int, flow_m3s: float) -> str:
        needed_mm = 50 * math.ceil(20 * math.sqrt(4 * flow_m3s / _MAX_VELOCITY_M_S / math.pi))
        return f"{name} {start} {end} {length_m} {max(diameter_mm, needed_mm)} 130"

    for k, flow_m3s in enumerate(flows_m3s):
        n, first = k + 1, k - k % _WELLS_IN_LINE
        onward = "works" if n % _WELLS_IN_LINE == 0 or n == len(flows_m3s) else f"tee-{n + 1}"
        yield pipe(f"branch-{n}", f"top-{n}", f"tee-{n}", 10, 150, flow_m3s)
        yield pipe(f"main-{n}", f"tee-{n}", onward, 50, 300, sum(flows_m3s[first:n]))
    for diameter_mm in (500, 600):
        yield pipe(f"transit-{diameter_mm}", "works", "town", 1000, diameter_mm, sum(flows_m3s) / 2)


def _curves(n: int, entry: TableEntry, main_pressure_m: float) -> Iterator[str]:
    """The efficiency is such that the pump draws the table's power at any flow, as the paper assumes."""
    well, (low_m, high_m) = entry.well, (level_m + main_pressure_m for level_m in entry.levels_m)
    curve = entry.curve or _through_the_range(entry, low_m, high_m)
    run_out_m3s = curve.flow_m3s(0)
    if entry.curve:  # EPANET wants a falling curve
        flows_m3s = np.linspace(max(-curve.b / (2 * curve.a), 0), run_out_m3s, 21).tolist()
    else:  # EPANET lays the same parabola through three points
        flows_m3s = [0.0, well.flow_m3s, run_out_m3s]
    yield f";PUMP: {well.id}"
    yield from (f"head-{n} {1000 * flow:.6g} {max(round(curve.head_m(flow), 4), 0):g}" for flow in flows_m3s)
    near_m3s = [curve.flow_m3s(share * curve.head_m(well.flow_m3s)) for share in (1.6, 1.3, 1.15, 1, 0.85, 0.7, 0.4)]
    yield f";EFFICIENCY: {well.id}"
    for flow in sorted({round(flow, 8) for flow in (0.1 * well.flow_m3s, 0.5 * well.flow_m3s, *near_m3s)} - {0}):
        efficiency = min(WATER_KN_M3 * flow * curve.head_m(flow) / well.power_kw, _MAX_EFFICIENCY)
        yield f"efficiency-{n} {1000 * flow:.8g} {100 * efficiency:.5g}"


def _through_the_range(entry: TableEntry, low_m: float, high_m: float) -> Characteristic:
    """H = c - r Q^2 through Q_min and Q_max. For a single flow, EPANET's rule: a third more head at shut-off."""
    well = entry.well
    if well.flow_min_m3s < well.flow_max_m3s and low_m < high_m:
        resistance = (high_m - low_m) / (well.flow_max_m3s**2 - well.flow_min_m3s**2)
        return Characteristic(-resistance, 0.0, high_m + resistance * well.flow_min_m3s**2)
    lift_m = (low_m + high_m) / 2
    return Characteristic(-lift_m / 3 / well.flow_m3s**2, 0.0, 4 * lift_m / 3)


def _duty_roster(flows_m3s: Sequence[float], peak_m3s: float) -> Iterator[str]:
    """What `rules` follows: in each hour, wells in the table's order until they cover the demand."""
    for k in range(len(flows_m3s)):
        yield f"duty-{k + 1} " + " ".join(str(int(sum(flows_m3s[:k]) < peak_m3s * share)) for share in DEMAND_PATTERN)


def _coordinates(count: int) -> Iterator[str]:
    for k in range(count):
        line, place = divmod(k, _WELLS_IN_LINE)
        for kind, aside in (("tee", 0), ("top", 20), ("well", 40)):
            yield f"{kind}-{k + 1} {50 * place} {100 * line + aside}"
    middle = 50 * ((count - 1) // _WELLS_IN_LINE)
    yield from (f"works 500 {middle}", f"town 800 {middle}")
