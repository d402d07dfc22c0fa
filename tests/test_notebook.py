"""The example notebook, in a real Jupyter kernel."""

import json
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import pumpflex

ROOT = Path(__file__).parent.parent
NOTEBOOK = ROOT / "examples" / "nexus.ipynb"
AT_ONCE = "import cosim.report.progress as progress; progress._FIRST_AFTER_S = 0"
FIGURES = "import json; print(json.dumps(study.data['curtailed_kwh'].values.tolist()))"


class Client(NotebookClient):
    """Keeps what a cell showed while it ran."""

    passing = ""

    def process_message(self, msg, cell, cell_index):
        if msg["msg_type"] == "update_display_data":
            self.passing += msg["content"]["data"]["text/html"]
        return super().process_message(msg, cell, cell_index)


def test_the_notebook_shows_its_results_and_its_saved_run_needs_no_kernel(tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    notebook.cells = [nbformat.v4.new_code_cell(AT_ONCE), *notebook.cells, nbformat.v4.new_code_cell(FIGURES)]
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # so that the kernel is this Python's own
        monkeypatch.setenv(name, str(tmp_path / name))
    client = Client(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    client.execute()

    *outputs, last = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    assert [output for output in outputs if output.output_type == "stream"] == []
    headline, figure, *_ = (output.data for output in outputs if output.output_type == "execute_result")
    saved = pumpflex.load(tmp_path / "runs" / "nexus").summary
    assert f"{saved['gain']['total']:,.2f} EUR" in headline["text/html"] and figure["image/png"]
    assert "<progress" in client.passing and "running: " in client.passing and "<progress" not in str(outputs)
    assert saved["violations"] == 0 and saved["curtailment_avoided_kwh"] > 0
    with_small_tank_kwh, with_large_tank_kwh = json.loads(last.text)
    assert with_large_tank_kwh < with_small_tank_kwh

    monkeypatch.syspath_prepend(tmp_path)  # which puts sys.path back afterwards
    assert pumpflex.run(tmp_path / "runs" / "nexus").summary["net_cost"] == pytest.approx(saved["net_cost"])
