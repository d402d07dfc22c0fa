"""Checks a grid on its own, with one power flow at its stated powers."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cosim.check.findings import Section, notices_section, warnings_section
from cosim.errors import InputError
from cosim.report.text import counted
from grid.errors import DivergedError, GridInputError
from grid.loading import load_grid
from grid.model import GridModel, grid_model
from grid.powerflow import Flow, fastest_power_flow
from grid.settings import GridSettings
from water.names import first_few
from water.text_files import decode


def check_grid(source: str, overrides: Mapping[str, Any]) -> Iterator[Section]:
    if overrides:
        raise InputError("--set has no meaning for a grid on its own; check a scenario that names it")
    try:
        net, year, notices = load_grid(source, lambda raw: decode(raw).encoding)
        model = grid_model(net, GridSettings(), {})
    except GridInputError as error:
        raise InputError(str(error).removeprefix("grid.network: ")) from error
    yield Section(Path(source).name, list(_contents(model, has_profiles=year is not None)))
    try:
        power_flow, slow_because, supplied = fastest_power_flow(model, [model.nominal])
        flow = power_flow.solve(model.nominal)
    except DivergedError as error:
        yield notices_section(notices)
        raise InputError(f"{source}: the power flow does not converge at the grid's stated powers") from error
    except Exception as error:  # pandapower raises whatever a wrong table happens to cause
        raise InputError(f"{source}: pandapower cannot run a power flow on it: {error}") from error
    if slow_because:
        notices = [*notices, f"It is solved by runpp, which is slower, because {slow_because}."]
    yield notices_section(notices)
    yield Section("At its stated powers", list(_state(model, flow)))
    warnings = []
    if unsupplied := [str(bus) for bus in net.bus.index[~supplied & net.bus["in_service"].to_numpy(dtype=bool)]]:
        warnings.append(f"Bus {first_few(unsupplied, 8)} has no supply.")
    if not len(model.renewable):
        warnings.append("No generator counts as renewable, so there is no surplus; see grid.curtailable.")
    yield warnings_section(warnings)


def _contents(model: GridModel, *, has_profiles: bool) -> Iterator[str]:
    net, power_kw = model.net, model.nominal.real * model.scaling
    levels = first_few((f"{level:g}" for level in sorted(set(net.bus["vn_kv"]), reverse=True)), 6)
    yield (
        f"A grid, for grid.network: {len(net.bus):,} buses with indices from {net.bus.index.min()} to "
        f"{net.bus.index.max()} at {levels} kV, {counted(len(net.line), 'line')}, "
        f"{counted(len(net.trafo) + len(net.trafo3w), 'transformer')}."
    )
    yield (
        f"{counted(len(net.load), 'load')} of {power_kw[model.rows['load']].sum():,.0f} kW; "
        f"{counted(len(net.sgen) + len(net.gen), 'generator')}, of which {len(model.renewable)} renewable with "
        f"{power_kw[model.renewable].sum():,.0f} kW."
    )
    yield "It has a year of profiles." if has_profiles else "It has no profiles; give them in grid.profiles."


def _state(model: GridModel, flow: Flow) -> Iterator[str]:
    yield (
        f"Voltages run from {np.nanmin(flow.vm_pu):.4f} to {np.nanmax(flow.vm_pu):.4f} pu, the highest loading is "
        f"{np.nan_to_num(flow.loading_percent).max(initial=0):.1f} %, and losses are {flow.losses_kw:,.1f} kW."
    )
    names = model.limit_names()
    violated = [names[k] for k in np.flatnonzero(flow.excess(model) > 1e-6)]
    yield f"Violation: {first_few(violated, 8)}." if violated else "No limit is violated."
