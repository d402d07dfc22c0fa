"""`pumpflex reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.commands.shared import Force, Out, exit_status, new_folder


def reproduce(
    name: Annotated[
        str | None, typer.Argument(help="two-step, empc, c-owf, branched or wellfield. Default: all.")
    ] = None,
    network: Annotated[Path | None, typer.Option(help="The authors' Richmond file, for empc.", metavar="FILE")] = None,
    full: Annotated[bool, typer.Option("--full", help="Run all of a long experiment, not a sample.")] = False,
    out: Out = None,
    force: Force = False,
) -> None:
    """Run the papers' experiments, and show our figures beside theirs."""
    from cosim.reproduce.command import reproduce_papers, save_findings
    from cosim.results.folder import require_writable

    with exit_status():
        require_writable(out or Path("runs", "new"), force=force or out is None)
        findings = reproduce_papers(name, network, full=full)
        folder = save_findings(findings, out or new_folder("reproduce"))
    typer.echo(f"The plots are in {folder / 'report.html'}")
