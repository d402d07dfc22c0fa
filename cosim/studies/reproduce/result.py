"""The saved findings of the papers' experiments, as `load` opens them."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from cosim.report.headline import Headline
from cosim.report.page import Page
from cosim.report.parts import Answer
from cosim.runs.base_result import BaseResult, Folder
from cosim.studies.reproduce.dataset import Findings, Row, findings_json, saved_findings
from cosim.studies.reproduce.report import page, table
from cosim.studies.reproduce.study import save_findings


class Reproduction(BaseResult):
    """`data` has a `row` for each figure of ours, beside the paper's."""

    def __init__(self, findings: Mapping[str, Findings]) -> None:
        self._findings = findings
        self.summary = json.loads(findings_json(findings))
        rows = [(name, *row) for name, found in findings.items() for row in found.rows]
        frame = pd.DataFrame(rows, columns=["experiment", *Row._fields]).astype({"ours": float, "paper": float})
        self.data = frame.rename_axis("row").to_xarray()

    def save(self, dir: Folder, *, force: bool = False) -> Path:
        return save_findings(self._findings, Path(dir), force=force)

    def _page(self) -> Page:
        return page(self._findings)

    def _headline(self) -> Headline:
        found = list(self._findings.values())
        rows = [table(found[0])[0], *(row for each in found for row in table(each)[1:])]
        notes = [note for each in found for note in each.notes]
        return Headline("Our figures beside the papers'", Answer(rest=[each.paper for each in found]), rows, notes)


def saved_result(folder: Path) -> Reproduction:
    return Reproduction(saved_findings(folder))
