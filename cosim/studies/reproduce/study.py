"""Runs the papers' experiments, and saves what they find."""

import importlib
from collections.abc import Mapping
from pathlib import Path

from cosim.errors import InputError
from cosim.folders.staging import SUMMARY
from cosim.folders.writing import write_files
from cosim.report.page import PAGE
from cosim.report.terminal import console
from cosim.studies.reproduce.dataset import ExperimentOptions, Findings, findings_json
from cosim.studies.reproduce.report import page, show

PAPERS = ("two-step", "empc", "c-owf", "branched", "wellfield")


def reproduce_papers(name: str | None, network: Path | None, *, full: bool) -> dict[str, Findings]:
    if name is not None and name not in PAPERS:
        raise InputError(f"there is no paper for {name!r}; choose among {', '.join(PAPERS)}")
    screen, aside, findings = console(), console(stderr=True), {}
    request = ExperimentOptions(network, full, lambda text: aside.print(f"  {text}", style="dim"))
    for each in [name] if name else PAPERS:
        screen.print(each, style="bold")
        module = importlib.import_module(f"{__package__}.{each.replace('-', '_')}")
        try:
            findings[each] = module.experiment(request)
            show(findings[each])
        except InputError as error:
            if name or network:
                raise
            screen.print(f"Left out: {error}", style="yellow")
        screen.print()
    return findings


def save_findings(findings: Mapping[str, Findings], folder: Path, *, force: bool = False) -> Path:
    write_files(folder, {PAGE: page(findings).html().encode(), SUMMARY: findings_json(findings)}, force=force)
    return folder
