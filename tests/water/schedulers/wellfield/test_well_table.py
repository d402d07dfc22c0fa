"""The table of wells, and the network that is written from it."""

import re

import pytest
from typer.testing import CliRunner

import cosim
from scenarios import bundled
from water.errors import WaterInputError
from water.schedulers.wellfield.__main__ import app
from water.schedulers.wellfield.well_table import read_table

HEADER = "well,flow_lps,power_kw\n"
MEASURED = "well,head_m,flow_lps,power_kw,level_m\nA,100,0,20,6\nA,75,10,,\nA,0,20,,\n"  # H = 100 - Q^2 / 4


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "wells.csv").write_bytes(text.encode(encoding))
        return tmp_path / "wells.csv"

    return write


def write_network(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("well,flow_min_lps,flow_max_lps,power_kw\nSüd,12,13,7.5\n", "utf-8-sig"),
        ("Brunnen, Stand 2016\r\n\r\nWell;Q [m³/h];P (kW)\r\n;;\r\nSüd;45,0;7,5\r\nTotal;45,0;7,5\r\n", "cp1252"),
        ("P [W]\twell\tQ_min [l/s]\tQ_max [l/s]\tQ [l/s]\n7,500.0\t Süd \t12\t13\t12.5\n", "utf-16"),
        ('sep=,\nid,flow,power,\n,L/s,kW,\n"Süd","12,500","7,5",\n', "utf-8"),
        ("well;flow_lps;power_kw\n;L/s;-\nSüd;12,5 l/s;7,5kW\n", "utf-8"),
        ("well   flow_m3s  power_kw\n# in service\nSüd    1.25E-2   7.5\n", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(table, text, encoding):
    (entry,) = read_table(table(text, encoding), 30).entries
    assert (entry.well.id, entry.well.flow_m3s, entry.well.power_kw) == ("Süd", pytest.approx(0.0125), 7.5)


def test_measurements_give_the_flow_at_the_level_plus_the_mains_pressure(table):
    (entry,) = read_table(table(MEASURED), 30).entries
    assert entry.well.flow_m3s == pytest.approx(0.016)


def test_a_column_that_is_not_read_is_named(table):
    assert "levle_m" in read_table(table("well,flow_lps,power_kw,levle_m\nA,5,5,40\n"), 30).notices[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line is a header"),
        (HEADER, "no well under the header"),
        ("title\nwell,flow,power_kw\nA,5,5\n", "line 2: 'flow' has no unit"),
        (HEADER + "A,5,5\n\nB,five,5\n", "line 4, flow_lps: 'five' is not a number"),
        (HEADER + "A,5 m3/h,5\n", "line 2, flow_lps: '5 m3/h' is not a number"),
        (HEADER + ",m3/h,kW\nA,5,5\n", "line 1: 'flow_lps' has another unit"),
        (HEADER + "A,nan,5\n", "line 2, flow_lps: 'nan' is not a number"),
        (HEADER + "A,5,5,7,5\n", "line 2: it has more cells"),
        ("well;flow_lps;power_kw\nA;1.250;5\n", "line 2, flow_lps: '1.250' may have a decimal or a thousands mark"),
        (HEADER + "A,5,5\nA,6,5\n", "line 3: well 'A': it is also on line 2"),
        (HEADER + "A,-5,5\n", "line 2: well 'A': it needs a flow above zero"),
        (HEADER + "A,5\n", "line 2: well 'A': it needs a power"),
        (HEADER + ",5,5\n", "line 2: the well has no name"),
        ("well,qmin_lps,qmax_lps,p_kw\nA,6,5,5\n", "line 2: well 'A': give both flow_min and flow_max"),
        (MEASURED.replace("A,0,20,,\n", ""), "three different flows"),
        (MEASURED.replace("A,75", "A,25"), "a < 0"),
        (MEASURED.replace("20,6", "20,80"), "cannot lift 110 m"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(table, text, message):
    with pytest.raises(WaterInputError, match=re.escape(message)):
        read_table(table(text), 30)


def test_the_bundled_network_is_the_one_written_from_the_bundled_table(tmp_path):
    scenario = bundled()["wells32"]
    assert write_network(scenario.with_suffix(".csv"), tmp_path / "new.inp").exit_code == 0
    assert (tmp_path / "new.inp").read_text("utf-8") == scenario.with_suffix(".inp").read_text("utf-8")


@pytest.mark.parametrize("text", [MEASURED, HEADER + "A,16,20\n", "well,qmin_lps,qmax_lps,p_kw\nA,15,17,20\n"])
def test_on_a_written_network_a_well_gives_its_flow_and_power_at_the_mains_pressure(table, tmp_path, text):
    assert write_network(table(text), tmp_path / "a.inp", "--peak-lps", 16).exit_code == 0
    data = cosim.run(tmp_path / "a.inp", {"start": "2016-01-01T19:00", "duration": "1h"}).data
    assert data["pump_flow_m3s"].item() == pytest.approx(0.016, rel=1e-4)
    assert data["pressure_min_m"].item() == pytest.approx(30, abs=0.2)
    assert data["power_kw"].item() == pytest.approx(20, rel=0.003)


@pytest.mark.parametrize(("row", "message"), [("A 1,5,5", "rename it"), ("A,50,5", "515% efficient")])
def test_no_network_is_written_for_a_well_that_cannot_be_one(table, tmp_path, row, message):
    outcome = write_network(table(HEADER + row), tmp_path / "a.inp")
    assert (outcome.exit_code, message in outcome.output, (tmp_path / "a.inp").exists()) == (2, True, False)


def test_a_network_is_replaced_only_by_force(table, tmp_path):
    (target := tmp_path / "a.inp").write_text("mine")
    assert write_network(table(MEASURED), target).exit_code == 2
    assert target.read_text() == "mine"
    assert write_network(table(MEASURED), target, "--force").exit_code == 0


def test_another_table_on_the_bundled_network_says_how_to_get_its_own(table):
    with pytest.raises(cosim.InputError, match=r"(?s)wells.csv, line 2: .*'North'.*-m water.schedulers.wellfield"):
        cosim.run("wells32", {"water.scheduler.table": str(table(HEADER + "North,5,5\n")), "duration": "1h"})


def test_a_well_left_out_of_the_table_stays_off_and_a_changed_one_is_pointed_out(table):
    text = bundled()["wells32"].with_suffix(".csv").read_text()
    text = re.sub("B23,.*\n", "", text).replace("B5,5.51555,6.05393,5.5", "B5,5.51555,6.05393,11")
    result = cosim.run("wells32", {"water.scheduler.table": str(table(text)), "duration": "1h"})
    assert result.data["pump_speed"].sel(pump="B23").item() == 0
    assert re.search("kept off: pump B23.*power of B5\\.", " ".join(result.summary["notices"]))
