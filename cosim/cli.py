"""The `pumpflex` command."""

import sys
from typing import Annotated

import typer

from cosim.commands import check, compare, flex, init, ladder, listing, report, reproduce, run, site, sweep
from cosim.packages import put_own_first

app = typer.Typer(
    help="Co-simulate a water network's pumps with a power grid and a demand-response contract.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(compare.compare)
app.command()(sweep.sweep)
app.command()(flex.flex)
app.command()(site.site)
app.command()(ladder.ladder)
app.command()(reproduce.reproduce)
app.command()(check.check)
app.command()(init.init)
app.command()(report.report)
app.command("list")(listing.list_scenarios)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"pumpflex {version('pumpflex')}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    put_own_first()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a narrow console must not fail on an ID in another script
            stream.reconfigure(errors="backslashreplace")
