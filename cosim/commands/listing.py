"""`pumpflex list`."""

import typer


def list_scenarios() -> None:
    """List the bundled scenarios and the schedulers."""
    from cosim.scenario.yaml_reader import parse_yaml
    from scenarios import bundled
    from water.schedulers.registry import BUILT_IN

    typer.echo("Scenarios")
    for name, path in bundled().items():
        typer.echo(f"  {name:<14} {parse_yaml(path.read_text('utf-8'), name).value['description']}")
    typer.echo("Schedulers")
    for name, entry in BUILT_IN.items():
        typer.echo(f"  {name:<14} {entry.description}")
