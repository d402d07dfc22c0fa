"""`python -m water.schedulers.wellfield TABLE NETWORK` writes an EPANET network that matches a table of wells."""

import math
from pathlib import Path
from typing import Annotated

import typer

from water.errors import WaterInputError
from water.schedulers.wellfield.inp_writer import PEAK_SHARE, network_text
from water.schedulers.wellfield.well_table import read_table
from water.schedulers.wellfield.wells import MAIN_PRESSURE_M

app = typer.Typer(add_completion=False)


@app.command()
def write_network(
    table: Annotated[Path, typer.Argument(help="A CSV file of wells.")],
    network: Annotated[Path, typer.Argument(help="The .inp file to write.")],
    peak_lps: Annotated[
        float | None, typer.Option(min=0.001, help=f"Peak demand. Default: {PEAK_SHARE:.0%} of all wells' flow.")
    ] = None,
    main_pressure_m: Annotated[float, typer.Option(min=0, help="At which the table's flows hold.")] = MAIN_PRESSURE_M,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write an EPANET network for a table of wells. Its pipes, demand and duty roster are a stand-in."""
    try:
        if not math.isfinite(main_pressure_m + (peak_lps or 0)):
            raise WaterInputError("--peak-lps and --main-pressure-m must be finite numbers")
        if network.suffix.lower() != ".inp":
            raise WaterInputError(f"{network}: the network's name must end in .inp")
        if network.exists() and not force:
            raise WaterInputError(f"{network} exists; choose another name, or replace it with --force")
        read = read_table(table, main_pressure_m)
        text = network_text(read.entries, table.name, main_pressure_m, peak_lps and peak_lps / 1000)
        network.write_text(text, encoding="utf-8", newline="\n")
    except (WaterInputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from error
    flow_lps = 1000 * sum(entry.well.flow_m3s for entry in read.entries)
    power_kw = sum(entry.well.power_kw for entry in read.entries)
    for line in (*read.notices, f"Wrote {network}: {len(read.entries)} wells, {flow_lps:.2f} L/s, {power_kw:.1f} kW."):
        typer.echo(line, err=True)


if __name__ == "__main__":
    app()
