"""The `pumpflex` command. Each command imports what it needs, so that `--help` answers at once."""

import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.errors import InputError, RunError

app = typer.Typer(
    help="Co-simulate a water network's pumps with a power grid and a demand-response contract.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"pumpflex {version('pumpflex')}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a narrow console must not fail on an ID in another script
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def _exit_status() -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


def _overrides(assignments: list[str], flags: dict[str, str | None]) -> dict[str, Any]:
    from cosim.scenario.document import parse_yaml

    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write it as KEY=VALUE, such as market.contract.capacity_kw=300")
        overrides[key.strip()] = parse_yaml(value, f"--set {key}").value
    return overrides | {key: value for key, value in flags.items() if value is not None}


@app.command()
def run(
    scenario: Annotated[str, typer.Argument(help="A bundled name, a YAML file, or a bare .inp.")],
    scheduler: Annotated[
        str | None, typer.Option(help="A name from `pumpflex list`, or module:Class.", metavar="NAME")
    ] = None,
    duration: Annotated[str | None, typer.Option(help="Such as 96h.", metavar="TIME")] = None,
    slot: Annotated[str | None, typer.Option(help="Such as 15min.", metavar="TIME")] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", help="A dotted scenario key and a YAML value.", metavar="KEY=VALUE")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder. Default: a new one in runs/.", metavar="DIR")
    ] = None,
    force: Force = False,
) -> None:
    """Run a scenario, compare it with the network's own rules, and write the results."""
    from cosim.results.folder import require_writable
    from cosim.terminal import progress_bar, show_summary

    with _exit_status():
        flags = {"water.scheduler.name": scheduler, "duration": duration, "slot": slot}
        overrides = _overrides(assignments or [], flags)
        require_writable(out or Path("runs", "new"), force=force or out is None)
        with progress_bar() as progress:
            from cosim.runner import run_with_progress

            result = run_with_progress(scenario, overrides, progress)
        show_summary(result.summary)
        folder = result.save(out or _new_folder(result.summary["scenario"]), force=force)
    typer.echo(f"Results are in {folder}; open {folder / 'report.html'}")


def _new_folder(name: str) -> Path:
    """Made here and now, so that runs side by side never pick the same one."""
    for number in itertools.count(1):
        folder = Path("runs", name if number == 1 else f"{name}-{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return folder


@app.command()
def reproduce(
    name: Annotated[
        str | None, typer.Argument(help="two-step, empc, c-owf, branched or wellfield. Default: all.")
    ] = None,
    network: Annotated[Path | None, typer.Option(help="The authors' Richmond file, for empc.", metavar="FILE")] = None,
    full: Annotated[bool, typer.Option("--full", help="Run all of a long experiment, not a sample.")] = False,
    out: Annotated[Path | None, typer.Option(help="The folder. Default: a new one in runs/.", metavar="DIR")] = None,
    force: Force = False,
) -> None:
    """Run the papers' experiments, and show our figures beside theirs."""
    from cosim.reproduce.command import reproduce_papers, save_findings
    from cosim.results.folder import require_writable

    with _exit_status():
        require_writable(out or Path("runs", "new"), force=force or out is None)
        findings = reproduce_papers(name, network, full=full)
        folder = save_findings(findings, out or _new_folder("reproduce"))
    typer.echo(f"The plots are in {folder / 'report.html'}")


@app.command("list")
def list_scenarios() -> None:
    """List the bundled scenarios and the schedulers."""
    from cosim.scenario.document import parse_yaml
    from scenarios import bundled
    from water.schedulers.registry import BUILT_IN

    typer.echo("Scenarios")
    for name, path in bundled().items():
        typer.echo(f"  {name:<14} {parse_yaml(path.read_text('utf-8'), name).value['description']}")
    typer.echo("Schedulers")
    for name, entry in BUILT_IN.items():
        typer.echo(f"  {name:<14} {entry.description}")


@app.command()
def init(
    source: Annotated[str, typer.Argument(help="Your .inp file, or a bundled scenario to copy.")] = "wntr:Net3",
    out: Annotated[Path, typer.Option(help="The file to write, or its folder.")] = Path("scenario.yaml"),
    force: Force = False,
) -> None:
    """Write a commented scenario to start from."""
    from cosim.starter import write_starter

    target = out if out.suffix.lower() in (".yaml", ".yml") else out / "scenario.yaml"
    with _exit_status():
        written = write_starter(source, target, force=force)
    typer.echo(f"Wrote {', '.join(map(str, written))}. Run it with: pumpflex run {target}")
