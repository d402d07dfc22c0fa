import random

import pytest

from water.errors import WaterInputError
from water.schedulers.wellfield.inp_writer import network_text
from water.schedulers.wellfield.well_table import read_table

RANGES = "well,flow_min_lps,flow_max_lps,power_kw,level_m B1,6.2,6.7,7.5,20 B2,11,12,9.2,18"
MEASURED = "well,head_m,flow_lps,power_kw B1,80,0,9 B1,70,5, B1,50,8, B1,20,11,"
CELLS = ["", "0", "-1", "1e99", "1e-99", "9" * 400, "²", '"', "B1", "1,5", "1.234", "\0", "\x1a", "1e7"]


@pytest.mark.filterwarnings("error")
def test_a_damaged_table_gives_a_finite_network_or_a_message_that_names_the_file(tmp_path):
    draw, path, refusals = random.Random(0), tmp_path / "wells.csv", []
    for _ in range(300):
        rows = [row.split(",") for row in draw.choice([RANGES, MEASURED]).split()]
        row = draw.choice(rows[1:])
        row[draw.randrange(len(row))] = draw.choice(CELLS)
        path.write_text("\n".join(map(",".join, rows)), encoding="utf-8")
        try:
            text = network_text(read_table(path, 30).entries, path.name, 30)
        except WaterInputError as error:
            refusals.append(str(error))
        else:
            assert not {"nan", "inf", "\0", "\x1a"} & set(text.split())
    assert 100 < len(refusals) < 300
    assert all("wells.csv" in refusal for refusal in refusals)
