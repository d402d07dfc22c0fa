"""Runs the experiments, prints their rows, and saves them with their plots."""

import importlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from cosim.errors import InputError
from cosim.folders.staging import SUMMARY
from cosim.folders.writing import json_file, json_ready, write_files
from cosim.report.page import rendered
from cosim.report.terminal import console, table
from cosim.studies.reproduce.dataset import Findings, Request, Row

PAPERS = ("two-step", "empc", "c-owf", "branched", "wellfield")
_HEADER = ("", "ours", "paper", "unit", "data")


def reproduce_papers(name: str | None, network: Path | None, *, full: bool) -> dict[str, Findings]:
    if name is not None and name not in PAPERS:
        raise InputError(f"there is no paper for {name!r}; choose among {', '.join(PAPERS)}")
    screen, aside, findings = console(), console(stderr=True), {}
    request = Request(network, full, lambda text: aside.print(f"  {text}", style="dim"))
    for each in [name] if name else PAPERS:
        screen.print(each, style="bold")
        try:
            found = findings[each] = importlib.import_module(
                f"cosim.studies.reproduce.{each.replace('-', '_')}"
            ).experiment(request)
        except InputError as error:
            if name or network:
                raise
            screen.print(f"Left out: {error}\n", style="yellow")
            continue
        screen.print(found.paper)
        screen.print(table([_HEADER, *map(_cells, found.rows)]), soft_wrap=False)
        for note in found.notes:
            screen.print(note)
        screen.print()
    return findings


def _cells(row: Row) -> tuple[str, ...]:
    def number(value: float | None) -> str:
        if value is None:
            return ""
        return f"{value:z,.0f}" if abs(value) >= 10_000 else f"{value:z.{5 if abs(value) >= 10 else 4}g}"

    return row.label, number(row.ours), number(row.paper), row.unit, row.data


def save_findings(findings: Mapping[str, Findings], folder: Path, *, force: bool = False) -> Path:
    plain = {name: json_ready(asdict(found)) for name, found in findings.items()}
    figures = [each | {"series": list(each["series"].items())} for found in plain.values() for each in found["figures"]]
    tables = {name: [_HEADER, *map(_cells, found.rows)] for name, found in findings.items()}
    page = rendered("findings.html.j2", findings=findings, tables=tables, figures=figures)
    write_files(folder, {"report.html": page.encode(), SUMMARY: json_file(plain)}, force=force)
    return folder
