"""Gives each pump of the network its well, from the user's table or from the network itself."""

from pathlib import Path

from water.errors import WaterInputError
from water.names import first_few, require_known
from water.network.model import Network
from water.schedulers.wellfield.options import WellfieldOptions
from water.schedulers.wellfield.simulator import FieldSimulator
from water.schedulers.wellfield.well_table import read_table
from water.schedulers.wellfield.wells import MAIN_PRESSURE_M, Well

_MISMATCH = 0.15


def field_wells(network: Network, simulator: FieldSimulator, options: WellfieldOptions) -> tuple[list[Well], list[str]]:
    """A well for each pump, with no flow if it has to stay off, and notices for the user."""
    if options.table:
        wells, notices = _from_table(Path(options.table), network, simulator, options)
    else:
        wells, notices = simulator.wells(options.main_pressure_m), []
        if weak := [well.id for well in wells if not well.flow_m3s]:
            notices.append(f"Too weak for the main's pressure, and so kept off: pump {first_few(weak, 5)}.")
    if not any(well.flow_m3s for well in wells):
        raise WaterInputError(
            f"wellfield: no pump of {network.name} lifts water against the main's pressure; "
            "check the wells' levels and water.scheduler.main_pressure_m"
        )
    return wells, notices


def _from_table(
    path: Path, network: Network, simulator: FieldSimulator, options: WellfieldOptions
) -> tuple[list[Well], list[str]]:
    pressure_m = MAIN_PRESSURE_M if options.main_pressure_m is None else options.main_pressure_m
    table, pumps = read_table(path, pressure_m), [pump.id for pump in network.pumps]
    remedy = f"`python -m water.schedulers.wellfield {path.name} wells.inp` writes a network that matches the table"
    for entry in table.entries:
        try:
            require_known([entry.well.id], pumps, f"pump in {network.name} for well", f"{path.name}, line {entry.line}")
        except WaterInputError as error:
            raise WaterInputError(f"{error}\n{remedy}.") from error
    listed, notices = {entry.well.id: entry.well for entry in table.entries}, list(table.notices)
    if missing := [pump for pump in pumps if pump not in listed]:
        notices.append(f"Not in {path.name}, and so kept off: pump {first_few(missing, 5)}.")
    unlike = [
        own.id
        for own in simulator.wells(pressure_m)
        if (well := listed.get(own.id))
        and max(abs(own.flow_m3s / well.flow_m3s - 1), abs(own.power_kw / well.power_kw - 1)) > _MISMATCH
    ]
    if unlike:
        notices.append(
            f"At {pressure_m:g} m in the main, {path.name} and {network.name} differ by more than {_MISMATCH:.0%} in "
            f"the flow or power of {first_few(unlike, 5)}. The plant follows the network; {remedy}."
        )
    return [listed.get(pump, Well(pump, 0.0, 0.0, 0.0)) for pump in pumps], notices
