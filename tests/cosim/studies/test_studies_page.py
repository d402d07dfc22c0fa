import re
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).parents[3] / "docs" / "how-to/studies.md"


def test_the_examples_run_and_the_page_names_what_they_write(desk):
    text = PAGE.read_text("utf-8")
    for language, code in re.findall(r"```(console|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, {})
        else:
            outcome = desk.pumpflex(code.removeprefix("$ pumpflex") + " --workers 1")
            assert outcome.exit_code == 0, outcome.output
    text = (PAGE.parents[1] / "reference/study-results.md").read_text("utf-8")
    files = [path.name for folder in ("rivals", "grid") for path in Path(folder).glob("*.*")]
    assert [name for name in (*files, *pd.read_csv("rivals/compare.csv")) if f"`{name}`" not in text] == []
