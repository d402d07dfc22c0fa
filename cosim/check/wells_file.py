"""Checks a table of wells on its own, at the default pressure in the main."""

from collections.abc import Iterator
from pathlib import Path

from cosim.check.findings import Section, notes
from cosim.errors import InputError
from cosim.report.text import counted
from water.errors import WaterInputError
from water.schedulers.wellfield.well_table import read_table
from water.schedulers.wellfield.wells import MAIN_PRESSURE_M


def check_wells(path: Path) -> Iterator[Section]:
    try:
        table = read_table(path, MAIN_PRESSURE_M)
    except WaterInputError as error:
        raise InputError(str(error)) from error
    wells = [entry.well for entry in table.entries]
    rows = [("well", "L/s", "kW"), *((well.id, f"{1000 * well.flow_m3s:.2f}", f"{well.power_kw:g}") for well in wells)]
    yield Section(path.name, [f"{counted(len(wells), 'well')}, for water.scheduler.table."], rows)
    measured = any(entry.curve for entry in table.entries)
    yield notes([*table.notices, *[f"Flows from measurements hold at {MAIN_PRESSURE_M:g} m in the main."] * measured])
