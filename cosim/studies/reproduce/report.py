"""The experiments' findings on a page and in the terminal."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cosim.report import terminal
from cosim.report.page import Page
from cosim.report.text import Table, significant
from cosim.studies.reproduce.dataset import Findings, saved_findings


def page(findings: Mapping[str, Findings]) -> Page:
    papers = []
    for name, found in findings.items():
        figures = [replace(each, name=f"{name}-{number}") for number, each in enumerate(found.figures, 1)]
        papers.append((name, found, table(found), figures))
    return Page(__package__, {"papers": papers}, [each for *_, figures in papers for each in figures])


def saved_page(folder: Path) -> Page:
    return page(saved_findings(folder))


def show(found: Findings) -> None:
    terminal.show_lines([found.paper])
    terminal.show_table(table(found))
    terminal.show_lines(found.notes)


def table(found: Findings) -> Table:
    rows = ((row.label, significant(row.ours), significant(row.paper), row.unit, row.data) for row in found.rows)
    return [("", "ours", "paper", "unit", "data"), *rows]
