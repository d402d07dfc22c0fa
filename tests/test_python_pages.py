"""The pages on Python say what the package does."""

import re
import sys
from pathlib import Path

import pytest

from docs.api_page import API_PAGE, api_page

HOW_TO = Path(__file__).parent.parent / "docs" / "how-to"


def test_the_api_reference_matches_the_docstrings():
    assert API_PAGE.read_text("utf-8") == api_page()


@pytest.mark.parametrize(("page", "written"), [("python.md", "first/report.html"), ("notebook.md", "tanks.pdf")])
def test_the_examples_run(page, written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    blocks = re.findall(r"```python\n(.*?)```", (HOW_TO / page).read_text("utf-8"), re.DOTALL)
    exec("\n".join(blocks), {"__name__": "__main__"})
    assert Path(written).exists()
