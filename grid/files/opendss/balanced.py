"""Completes the grid that pandapower's `from_opendss` has made, from the circuit that OpenDSS has just solved.

The converter leaves out generators and the source's impedance, and takes every branch for one of three phases.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import opendssdirect as dss
import pandapower as pp

from grid.arrays import Floats
from grid.files.mending import listed

_ROOT_3 = math.sqrt(3)
_LIVE_PU = 0.05
_IMPEDANCE_AND_CURRENT = {2: (100, 0), 5: (0, 100)}  # by OpenDSS's load model, in percent
_NOT_CONVERTED = (
    "autotrans",
    "fault",
    "gicline",
    "gicsource",
    "gictransformer",
    "isource",
    "upfc",
    "vccs",
    "vsconverter",
)
_CONTROLS = ("regcontrol", "capcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher")


def each_element(kind: Any) -> Iterator[str]:
    """Makes each enabled element of a class the active one, and gives its name."""
    more = kind.First()
    while more:
        yield kind.Name()
        more = kind.Next()


def phase_voltages_pu(bus: str) -> Floats:
    """Of the phases that are live, without the neutral."""
    if dss.Circuit.SetActiveBus(bus) < 0:
        return np.zeros(0)
    vm_pu, nodes = np.array(dss.Bus.puVmagAngle()[::2]), np.array(dss.Bus.Nodes())
    return vm_pu[(nodes <= 3) & (vm_pu > _LIVE_PU)]


def complete(net: Any) -> list[str]:
    """Returns notices."""
    buses = {name: index for index, name in net.bus["name"].items()}
    net.f_hz = dss.Solution.Frequency()
    banks = _transformers(net, buses)
    _lines(net, banks)
    _loads(net)
    _shunts(net, buses)
    _generators(net, buses)
    _sources(net, buses)
    found = defaultdict(list)
    for element in dss.Circuit.AllElementNames():
        kind, _, name = element.lower().partition(".")
        if kind in (*_NOT_CONVERTED, *_CONTROLS, "storage", "indmach012") and _is_enabled(element):
            found[kind].append(name)
    made = {*net.trafo["name"], *net.trafo3w["name"]}
    found["transformer"] = [name for name in each_element(dss.Transformers) if name not in made]
    left_out = [f"{kind} {name}" for kind in (*_NOT_CONVERTED, "transformer") for name in found[kind]]
    held = Counter({kind: len(found[kind]) for kind in (*_CONTROLS, "storage", "indmach012")})
    notices = [f"these elements are left out: {listed(left_out, 20)}"] if left_out else []
    if +held:
        kinds = ", ".join(f"{count} {kind}" for kind, count in (+held).items())
        notices.append(f"these stay as they are in OpenDSS's solution, and control nothing: {kinds}")
    return notices


def _is_enabled(element: str) -> bool:
    dss.Circuit.SetActiveElement(element)
    return bool(dss.CktElement.Enabled())


def _ends() -> list[str]:
    """The active element's buses."""
    return [bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames()]


def _is_open() -> bool:
    phases = range(1, dss.CktElement.NumPhases() + 1)
    terminals = range(1, dss.CktElement.NumTerminals() + 1)
    return any(all(dss.CktElement.IsOpen(terminal, phase) for phase in phases) for terminal in terminals)


def _drawn_mva() -> complex:
    return complex(*dss.CktElement.TotalPowers()[:2]) / 1000


def _number(name: str) -> float:
    return float(dss.Properties.Value(name))


def _transformers(net: Any, buses: dict[str, int]) -> set[frozenset[int]]:
    """With their windings' own voltages. Returns the pairs of buses that single-phase units join."""
    rows, single_phase = {name: row for row, name in net.trafo["name"].items()}, []
    for name in each_element(dss.Transformers):
        ends, windings = [buses[bus] for bus in _ends()], []
        for number, bus in enumerate(ends, 1):
            dss.Transformers.Wdg(number)
            rated_kv, base_kv = dss.Transformers.kV(), net.bus["vn_kv"][bus]
            if dss.CktElement.NumPhases() == 1:  # between a phase and the neutral, or between two phases
                rated_kv = min(rated_kv, rated_kv * _ROOT_3, key=lambda kv: abs(kv - base_kv))
            windings.append(
                (bus, rated_kv * dss.Transformers.Tap(), dss.Transformers.kVA() / 1000, dss.Transformers.R())
            )
        core = {"pfe_kw": 10 * windings[0][2] * _number("%noloadloss"), "in_service": not _is_open()}
        core["i0_percent"] = math.hypot(_number("%noloadloss"), _number("%imag"))
        if (row := rows.get(name)) is not None:
            by_bus = {bus: kv for bus, kv, _, _ in windings}
            core |= {f"vn_{side}_kv": by_bus[net.trafo[f"{side}_bus"][row]] for side in ("hv", "lv")}
            net.trafo.loc[row, list(core)] = list(core.values())
            single_phase += [row] if dss.CktElement.NumPhases() == 1 else []
        elif len(set(ends)) == len(ends) == 3:
            _three_windings(net, name, windings, core)
    # The units of a bank lie on different phases. Side by side, unlike taps would drive a current round them.
    banks = net.trafo.loc[single_phase].groupby(["hv_bus", "lv_bus"])
    net.trafo.loc[single_phase, ["vn_hv_kv", "vn_lv_kv"]] = banks[["vn_hv_kv", "vn_lv_kv"]].transform("mean")
    return set(map(frozenset, banks.groups))


def _three_windings(net: Any, name: str, windings: list[tuple[int, float, float, float]], core: dict[str, Any]) -> None:
    """OpenDSS has all impedances on the first winding's rating, and pandapower each on the smaller of two."""
    reactance = {(0, 1): dss.Transformers.Xhl(), (0, 2): dss.Transformers.Xht(), (1, 2): dss.Transformers.Xlt()}
    high, middle, low = sorted(range(3), key=lambda k: -windings[k][1])
    for side, one, other in (("hv", high, middle), ("mv", middle, low), ("lv", low, high)):
        bus, kv, rating_mva, resistance = windings[one]
        share = min(rating_mva, windings[other][2]) / windings[0][2]
        impedance = share * complex(resistance + windings[other][3], reactance[min(one, other), max(one, other)])
        core |= {f"{side}_bus": bus, f"vn_{side}_kv": kv, f"sn_{side}_mva": rating_mva}
        core |= {f"vk_{side}_percent": abs(impedance), f"vkr_{side}_percent": impedance.real}
    pp.create_transformer3w_from_parameters(net, name=name, **core)


def _lines(net: Any, banks: set[frozenset[int]]) -> None:
    """A line of n phases has 3/n times the drop, and n/3 times the rating, of one of three with the same load."""
    phases, is_open = {}, {}
    for name in each_element(dss.Lines):
        phases[name], is_open[name] = min(dss.Lines.Phases(), 3), _is_open()
    line, count = net.line, len(net.line) - net["opendss_import"]["n_reactors"]
    own, reactors = line.index[:count], line.index[count:]
    share = line["name"][own].map(phases).astype(float) / 3
    for column, power in (("r_ohm_per_km", -1), ("x_ohm_per_km", -1), ("c_nf_per_km", 1), ("max_i_ka", 1)):
        line.loc[own, column] *= share**power
    line.loc[reactors, "max_i_ka"] = 0.0  # no rating

    def is_closed(name: str, *ends: int) -> bool:
        """The jumper of an open-delta bank carries the third phase, and would short the balanced transformer."""
        return not is_open[name] and not (phases[name] < 3 and frozenset(ends) in banks)

    line.loc[own, "in_service"] = [is_closed(*row) for row in line.loc[own, ["name", "from_bus", "to_bus"]].to_numpy()]
    net.switch["closed"] = np.array(
        [is_closed(*row) for row in net.switch[["name", "bus", "element"]].to_numpy()], bool
    )


def _loads(net: Any) -> None:
    shares, scaling = {}, {}
    for name in each_element(dss.Loads):
        impedance, current = _IMPEDANCE_AND_CURRENT.get(int(dss.Loads.Model()), (0, 0))
        shares[name] = [impedance, current, impedance, current]
        if int(dss.Loads.Model()) == 8:
            shares[name] = [100 * dss.Loads.ZipV()[k] for k in (0, 1, 3, 4)]
        scaling[name] = 0.0 if _is_open() else 1.0 if int(dss.Loads.Status()) else dss.Solution.LoadMult()
    if shares:
        columns = [f"const_{kind}_{power}_percent" for power in "pq" for kind in "zi"]
        net.load[columns] = np.array([shares[name] for name in net.load["name"]], dtype=float)
        net.load["scaling"] = net.load["name"].map(scaling)


def _shunts(net: Any, buses: dict[str, int]) -> None:
    """Capacitors and reactors, as they draw in the solution. A capacitor in series is a branch."""
    net.shunt = net.shunt.iloc[:0]
    for kind in (dss.Capacitors, dss.Reactors):
        for name in each_element(kind):
            first, last, drawn_mva, phases = _ends()[0], _ends()[-1], _drawn_mva(), dss.CktElement.NumPhases()
            if first != last and kind is dss.Capacitors:
                reactance_pu = (
                    -1000 * dss.Capacitors.kV() ** 2 / dss.Capacitors.kvar() / net.bus["vn_kv"][buses[first]] ** 2
                )
                pp.create_impedance(
                    net, buses[first], buses[last], 0, reactance_pu * (3 if phases == 1 else 1), 1, name=name
                )
            elif first == last and len(vm_pu := phase_voltages_pu(first)):
                at_1_pu = drawn_mva / vm_pu.mean() ** 2
                pp.create_shunt(net, buses[first], at_1_pu.imag, at_1_pu.real, name=name)


def _generators(net: Any, buses: dict[str, int]) -> None:
    """Each keeps the power that it has in the solution."""
    for element in dss.Circuit.AllElementNames():
        kind, _, name = element.lower().partition(".")
        if kind in ("generator", "pvsystem", "storage", "indmach012") and _is_enabled(element):
            bus, drawn_mva = buses[_ends()[0]], _drawn_mva()
            if kind in ("generator", "pvsystem"):
                rating_mva = _number("kva") / 1000
                pp.create_sgen(net, bus, -drawn_mva.real, -drawn_mva.imag, rating_mva, name, type=kind)
            else:
                pp.create_storage(net, bus, drawn_mva.real, math.nan, drawn_mva.imag, name=name)


def _sources(net: Any, buses: dict[str, int]) -> None:
    """Each behind its own impedance, on a bus of its own."""
    net.ext_grid = net.ext_grid.iloc[:0]
    for name in each_element(dss.Vsources):
        bus = buses[_ends()[0]]
        base_kv, phases = net.bus["vn_kv"][bus], min(dss.CktElement.NumPhases(), 3)
        vm_pu = dss.Vsources.PU() * dss.Vsources.BasekV() * (_ROOT_3 if phases == 1 else 1) / base_kv
        impedance_pu = complex(_number("r1"), _number("x1")) * 3 / phases / base_kv**2
        behind = pp.create_bus(net, base_kv, f"behind {name}", min_vm_pu=0.5, max_vm_pu=1.5)
        pp.create_impedance(net, behind, bus, impedance_pu.real, impedance_pu.imag, sn_mva=1, name=name)
        pp.create_ext_grid(net, behind, vm_pu, dss.Vsources.AngleDeg(), name=name)
