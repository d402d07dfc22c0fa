"""What an experiment hands back. Each paper's module has `def experiment(request: Request) -> Findings`."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cosim.folders.staging import SUMMARY
from cosim.folders.writing import json_file
from cosim.report.figures.spec import XYFigure, XYSeries, colour

PAPER_LIMITS: dict[str, Any] = {"version": 1}
"""The papers keep no reserve, and do not refill to the level of the file's own controls."""


class ExperimentOptions(NamedTuple):
    """How the user wants the experiments run."""

    network: Path | None
    """The authors' own file, for a paper whose data cannot be bundled."""
    full: bool
    """Run all of a long experiment, and not a sample of it."""
    say: Callable[[str], None]
    """Tells the user what is running."""


class Row(NamedTuple):
    """One of our figures beside the paper's."""

    label: str
    ours: float | None
    paper: float | None
    """None where the paper gives no number."""
    unit: str
    data: Literal["same data", "stand-in"] = "stand-in"


class Findings(NamedTuple):
    """The outcome of one paper's experiment."""

    paper: str
    """Authors and title."""
    rows: Sequence[Row]
    figures: Sequence[XYFigure]
    notes: Sequence[str] = ()


def plot(
    title: str, caption: str, x_label: str, y_label: str, x: Any, series: Mapping[str, Any], style: Any = "lines"
) -> XYFigure:
    """The arguments are the keys of a figure in summary.json. The page gives it its name."""
    drawn = [XYSeries(name, np.asarray(y, dtype=float), colour(k), style) for k, (name, y) in enumerate(series.items())]
    return XYFigure("", title, caption, x_label, y_label, np.asarray(x).tolist(), drawn)


def findings_json(findings: Mapping[str, Findings]) -> bytes:
    def figure(each: XYFigure) -> dict[str, Any]:
        labels = {key: getattr(each, key) for key in ("title", "caption", "x_label", "y_label", "x")}
        return labels | {"series": {one.name: one.values for one in each.series}, "style": each.series[0].style}

    stored = {}
    for name, found in findings.items():
        rows, figures = [row._asdict() for row in found.rows], [figure(each) for each in found.figures]
        stored[name] = found._asdict() | {"rows": rows, "figures": figures}
    return json_file(stored)


def saved_findings(folder: Path) -> dict[str, Findings]:
    findings = {}
    for name, stored in json.loads((folder / SUMMARY).read_bytes()).items():
        rows, figures = [Row(**row) for row in stored["rows"]], [plot(**each) for each in stored["figures"]]
        findings[name] = Findings(stored["paper"], rows, figures, stored["notes"])
    return findings
