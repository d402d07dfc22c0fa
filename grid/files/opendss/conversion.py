"""Solves a screened script in OpenDSS, converts it with pandapower's `from_opendss`, and compares the two.

As a program, it reads script.json in the working folder and writes answer.json there.
"""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect as dss
import pandapower as pp
from pandapower.converter.opendss import from_opendss

from grid.errors import GridInputError
from grid.files.limits import MAX_BUSES
from grid.files.mending import raise_tiny_impedances, start_from_no_load
from grid.files.opendss.balanced import complete, each_element, phase_voltages_pu

_MAX_MEMORY_BYTES = 8 * 2**30
_SNAPSHOT = ("set maxiterations=200", "set maxcontroliter=200", "solve")


def convert(lines: Sequence[Sequence[str]], places: Mapping[str, Sequence[float]]) -> tuple[Any, list[str]]:
    """`lines` holds each statement after its place in the user's files. The working folder is written to."""
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    dss.Basic.DataPath(str(Path.cwd()))
    statements = _run([("", "clear"), ("", "set defaultbasefrequency=60"), *lines])
    if not dss.Basic.NumCircuits():
        raise GridInputError("it defines no circuit; name the master file, which has `New Circuit`")
    statements += _run([("", "makebuslist")])
    if dss.Circuit.NumBuses() > MAX_BUSES:
        raise GridInputError(f"it has more than {MAX_BUSES:,} buses, the limit for a grid")
    bases = _missing_voltage_bases()
    statements += _run([("", each) for each in (*bases, *_SNAPSHOT)])
    if not dss.Solution.Converged():
        raise GridInputError("OpenDSS's own power flow does not converge on it")
    Path("circuit.dss").write_text("\n".join(each for each in statements if each), "utf-8")
    net = from_opendss(str(Path("circuit.dss").absolute()))
    notices = ["it sets no voltage bases, so they are taken from its source and transformers"] if bases else []
    notices += complete(net)
    for bus, name in net.bus["name"].items():
        if name in places and np.isfinite(places[name]).all():
            net.bus.loc[bus, "geo"] = json.dumps({"coordinates": list(places[name]), "type": "Point"})
    raise_tiny_impedances(net)
    start_from_no_load(net)
    del net["opendss_import"]
    return net, [_compared(net), *notices]


def _run(lines: Sequence[Sequence[str]]) -> list[str]:
    """The statements that count: OpenDSS may stop a solve at its limit of control actions, and go on."""
    for where, statement in lines:
        try:
            dss.Text.Command(statement)
        except dss.DSSException as error:
            if statement == "solve" and where:
                return _run([each for each in lines if each[1] != "solve" or not each[0]])
            said = " ".join(str(error.args[-1]).split())
            raise GridInputError(f"{where}{': ' if where else ''}OpenDSS says: {said:.300}") from error
    return [statement for _, statement in lines]


def _missing_voltage_bases() -> list[str]:
    """The statements that give a voltage base to each bus that has none."""
    known_kv = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        known_kv[bus] = dss.Bus.kVBase()
    if all(known_kv.values()):
        return []
    if any(known_kv.values()):  # some were added after they had been worked out
        return ["calcvoltagebases"]
    levels_kv = {dss.Vsources.BasekV() for _ in each_element(dss.Vsources)}
    for _ in each_element(dss.Transformers):
        for winding in range(dss.Transformers.NumWindings()):
            dss.Transformers.Wdg(winding + 1)
            levels_kv.add(dss.Transformers.kV() * (math.sqrt(3) if dss.CktElement.NumPhases() == 1 else 1))
    return [f"set voltagebases=[{' '.join(map(str, sorted(levels_kv)))}]", "calcvoltagebases"]


def _compared(net: Any) -> str:
    """A notice of what the balanced model loses, at the feeder's stated powers."""
    by_phase = {bus: found for bus, name in net.bus["name"].items() if len(found := phase_voltages_pu(name))}
    lowest = min(by_phase, key=lambda bus: by_phase[bus].min())
    highest_pu = max(each.max() for each in by_phase.values())
    own = (
        f"it is an OpenDSS feeder, solved here as a balanced grid with fixed taps. OpenDSS's phases run from "
        f"{by_phase[lowest].min():.4f} pu, at bus {net.bus['name'][lowest]}, to {highest_pu:.4f} pu"
    )
    try:
        pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=30)
    except pp.LoadflowNotConverged:
        return f"{own}; the balanced power flow does not converge"
    vm_pu = net.res_bus["vm_pu"].fillna(0)
    gaps_pu = {bus: abs(vm_pu[bus] - each.mean()) for bus, each in by_phase.items()}
    worst = max(gaps_pu, key=gaps_pu.__getitem__)
    from_a_phase_pu = max(np.abs(vm_pu[bus] - each).max() for bus, each in by_phase.items())
    return (
        f"{own}. The balanced voltages differ from a single phase's by up to {from_a_phase_pu:.4f} pu, and from the "
        f"mean of a bus's phases by up to {gaps_pu[worst]:.4f} pu, at bus {net.bus['name'][worst]}"
    )


def answer() -> None:
    try:
        net, notices = convert(*json.loads(Path("script.json").read_bytes()))
        found = {"net": pp.to_json(net), "notices": notices}
    except GridInputError as error:
        found = {"error": str(error)}
    Path("answer.json").write_text(json.dumps(found), "utf-8")


if __name__ == "__main__":
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # there is a lower limit already
            resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))
    answer()
