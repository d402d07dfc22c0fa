"""Factors from an EPANET file's units to SI, built from EPANET's own rounded constants."""

from dataclasses import dataclass

FOOT_M = 0.3048
WATER_KN_M3 = 0.7457 / 8.814 / FOOT_M**4
"""Density times gravity as EPANET's power formula has it: 9.80 kN/m3."""

_PSI_PER_FOOT = 0.4333
_KPA_PER_PSI = 6.895
_BAR_PER_PSI = 0.068948
# CFS, GPM, MGD, IMGD, AFD, then the metric LPS, LPM, MLD, CMH, CMD
_PER_CFS = (1.0, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699.0, 2.4466, 101.94, 2446.6)
_FIRST_METRIC = 5


@dataclass(frozen=True)
class Units:
    """The SI value of one of the file's units, for each quantity."""

    flow_m3s: float
    length_m: float
    diameter_m: float
    pressure_m: float
    """Metres of head in one unit of a pressure valve's setting."""
    power_kw: float


def head_of_unit_m(unit: str, specific_gravity: float) -> float:
    """Metres of head in one of EPANET 2.3's units of pressure. Its metres and feet are those of the fluid itself."""
    psi_m = FOOT_M / _PSI_PER_FOOT / specific_gravity
    return {"PSI": psi_m, "KPA": psi_m / _KPA_PER_PSI, "BAR": psi_m / _BAR_PER_PSI, "METERS": 1.0, "FEET": FOOT_M}[unit]


def file_units(flow_code: int, *, kilopascal: bool, specific_gravity: float) -> Units:
    flow_m3s = FOOT_M**3 / _PER_CFS[flow_code]
    psi_m = head_of_unit_m("PSI", specific_gravity)
    if flow_code < _FIRST_METRIC:
        return Units(flow_m3s, FOOT_M, FOOT_M / 12, psi_m, 0.7457)
    return Units(flow_m3s, 1.0, 0.001, psi_m / _KPA_PER_PSI if kilopascal else 1 / specific_gravity, 1.0)
