"""`pumpflex reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.commands.arguments import Force, Out, stoppable
from cosim.folders.staging import new_folder, require_out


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
    with stoppable("the experiments were finished") as stop_listening:
        from cosim.studies.reproduce.study import reproduce_papers, save_findings

        require_out(out, force=force)
        findings = reproduce_papers(name, network, full=full)
        stop_listening()
        folder = save_findings(findings, out or new_folder("reproduce"), force=force)
    typer.echo(f"The plots are in {folder / 'report.html'}")
