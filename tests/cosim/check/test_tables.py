import re

import pytest
from typer.testing import CliRunner

from cosim.cli import app


@pytest.mark.parametrize(
    ("text", "status", "said"),
    [
        (
            "start,end,MW\n2025-01-14 17:00,2025-01-14 19:00,0.03\n2025-01-15 17:00,2025-01-15 18:00,0.02\n",
            0,
            r"2 events.* 2025-01-14 17:00 +2025-01-14 19:00 +30 ",
        ),
        ("time,kW\n2025-01-14 00:00,1\n2025-01-14 01:00,\n2025-01-14 02:00,1\n", 2, "a gap of 1 h"),
        ("well;Q [m3/h];P [kW]\nB1;36;7,5\n", 0, r"1 well.* B1 +10.00 +7.5"),
        ("well,flow_lps,power_kw\nB1,10,0\n", 2, "line 2: well 'B1': it needs a power"),
    ],
)
def test_check_tells_tables_of_events_and_wells_from_series(tmp_path, text, status, said):
    (tmp_path / "table.csv").write_text(text)
    outcome = CliRunner().invoke(app, ["check", str(tmp_path / "table.csv")])
    assert outcome.exit_code == status
    assert re.search(said, outcome.output, re.DOTALL)
