"""`pumpflex check`, as a user calls it."""

import re
import shutil
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

from cosim.cli import app
from scenarios import bundled


@pytest.fixture
def pumpflex(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        outcome = CliRunner().invoke(app, [str(argument) for argument in arguments])
        assert outcome.exit_code == status, outcome.output or outcome.exception
        return re.sub(" +", " ", outcome.output)

    return call


def added(section, *lines):
    return "[COORDINATES]", "\n".join((f"[{section}]", *lines, "[COORDINATES]"))


def test_a_network_is_described_with_epanets_figures(pumpflex, data):
    said = pumpflex("check", data / "networks" / "same-gbk-ids.inp")
    assert "3 junctions, 1 reservoir, 1 tank, 3 pipes, 1 pump, 0 valves" in said
    assert said.count("read as gbk") == 1
    assert "1,102.88 kWh for 220.58" in said
    assert re.search(r"高位水池 1,106 0.50 6.00 3.00 .* 4.08", said)  # 5.5 m of a cylinder 16 m across
    assert "No limit is violated" in said and "Looks wrong\n Nothing." in said


@pytest.mark.parametrize(
    ("edits", "finding"),
    [
        ([added("CURVES", "E 0 0", "E 90 0"), added("ENERGY", "Pump Lift Efficiency E")], "pump Lift is all zero"),
        ([("Efficiency  75", "Efficiency 0.75")], "in percent, not as a fraction"),
        ([added("PUMPS", "Spare River Outlet HEAD Head"), added("STATUS", "Spare Closed")], "Spare is never on"),
        ([added("PUMPS", "Spare River Outlet HEAD Head PATTERN Z"), added("PATTERNS", "Z 0")], "Spare is all zero"),
        ([added("STATUS", "Spur Closed")], "demand at junction Hill is isolated"),
        ([("Centre  Hill    800   150  120  0  Open", "Hill Centre 800 150 120 0 CV")], "junction Hill is isolated"),
        ([added("PUMPS", "Weak River Outlet HEAD W"), added("CURVES", "W 5 9")], "Weak runs for 24 h with no flow at"),
        ([("55  62", "55  20")], "Runs empty: tank Tower"),
        ([("Hill    35", "Hill 50")], "below 20 m at junction Hill"),
        ([(" Units  LPS", "")], "GPM and feet"),
    ],
)
def test_what_looks_wrong_is_named(pumpflex, town, edits, finding):
    assert finding in pumpflex("check", town(*edits), "--set", "duration=24h")


def test_a_speed_pattern_that_overrides_a_rule_is_named_with_the_hours_of_no_flow(pumpflex, data):
    said = pumpflex("check", data / "doubts" / "speed-pattern-beats-rule.inp")
    assert "speed pattern of pump PU overrides its rules" in said
    assert "pump PU runs for 13.1 h with no flow" in said


def test_a_rules_second_action_on_one_link_is_named(pumpflex, data):
    said = pumpflex("check", data / "doubts" / "rule-speed-never-used.inp")
    assert "`PUMP PU SETTING IS 1.2` in line 27 never acts" in said
    assert re.search(r"PU PU [\d.]+ 1 75 %", said)  # the one speed that it runs at


def test_the_limits_that_will_apply_are_shown_with_their_defaults(pumpflex):
    said = pumpflex("check", "wntr:Net1")
    assert re.search(r"\n 2 33.53 45.72 35.\d\d", said)  # rules lets it fall to 110 ft, under a quarter of its range
    assert "max_starts_per_day: by default 6" in said
    said = pumpflex("check", "wntr:Net1", "--set", "version=1")
    assert " 2 30.48 45.72 free" in said and "max_starts_per_day: no limit" in said


def test_a_stated_limit_that_rules_misses_is_named(pumpflex, town):
    said = pumpflex("check", town(), "--set", "water.limits.tank_min_m=2.5")
    assert re.search(r"Below its lowest level: tank Tower, .* at worst 2 m against 2.5", said)


def test_each_scheduler_fits_or_says_why_not(pumpflex):
    said = pumpflex("check", "frd16")
    verdicts = dict(re.findall(r"(?m)^ ([\w-]+) (yes|no) ", said))
    assert [name for name, verdict in verdicts.items() if verdict == "no"] == ["c-owf", "wellfield"]
    assert "valve 'V1' is a FCV" in said and "6 pumps in 2 stations" in said
    assert "wellfield does not fit" in pumpflex("check", "frd16", "--set", "water.scheduler=wellfield", status=2)


def test_an_id_is_printed_as_text(pumpflex, town):
    said = pumpflex("check", town(("Lift", "a[bold]:smile:[/x]"), ("Tower", "T\x1b[2J")))
    assert "a[bold]:smile:[/x]" in said and "T\\x1b[2J" in said and "\x1b" not in said


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("networks/refuse-unknown-node.inp", "line 18: undefined node Hil"),
        ("prices/refuse-gap.csv", "a gap of 12 h"),
        ("prices/refuse-no-unit.csv", "market.prices.unit"),
        ("networks/twon.inp", "did you mean"),
    ],
)
def test_an_unusable_file_gives_status_2_and_the_cause(pumpflex, data, name, cause):
    assert cause in pumpflex("check", data / name, status=2)


@pytest.mark.parametrize("name", ["prices", "same-entsoe", "same-smard", "same-caiso-oasis", "same-spreadsheet"])
def test_a_price_file_is_read_with_no_scenario(pumpflex, data, name):
    said = pumpflex("check", data / "prices" / f"{name}.csv")
    assert "72 values" in said and "per kWh -0.00656 0.0894683 0.21542" in said


def test_the_key_that_an_error_names_can_be_given(pumpflex, data):
    said = pumpflex("check", data / "prices" / "refuse-no-unit.csv", "--set", "market.prices.unit=EUR/kWh")
    assert "per kWh is unlikely" in said


@pytest.mark.parametrize(
    ("header", "row", "meaning"),
    [
        ("time,Pumps (MW)", "2", "Power"),
        ("time,CO2 (g/kWh)", "300", "An emission intensity"),
        ("time,wind,sun", "0.5,0.2", "Profiles"),
        ("start,end", "2025-01-0{day} 02:00", "2 events"),
    ],
)
def test_a_series_is_known_by_its_units(pumpflex, header, row, meaning):
    rows = [f"2025-01-0{day} 00:00,{row.format(day=day)}" for day in (1, 2)]
    Path("table.csv").write_text("\n".join([header, *rows]))
    assert meaning in pumpflex("check", "table.csv")


def test_a_file_is_known_by_its_content(pumpflex, town):
    assert "1 pump in 1 station" in pumpflex("check", town(name="model.txt"))
    shutil.copy(bundled()["harvest21"].with_name("harvest21-grid.json"), "feeder.dat")
    assert "5 buses" in pumpflex("check", "feeder.dat")


def test_a_grids_violations_and_dead_buses_are_named(pumpflex):
    import pandapower as pp

    net = pp.from_json(bundled()["harvest21"].with_name("harvest21-grid.json"))
    net.line.loc[0, "max_i_ka"] = 0.001
    pp.create_bus(net, 20, index=99)
    pp.to_json(net, "weak.json")
    said = pumpflex("check", "weak.json")
    assert re.search("Violation: .*line", said) and "Bus 99 has no supply" in said


def test_a_workbook_is_a_grid_or_a_series_by_its_sheets(pumpflex):
    import pandapower.networks
    import pandas as pd
    from pandapower.io_utils import to_dict_of_dfs

    with pd.ExcelWriter("grid.xlsx", engine="openpyxl") as writer:  # as to_excel does, which needs XlsxWriter
        for name, table in to_dict_of_dfs(pandapower.networks.case33bw(), include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    assert "Voltages run from 0.9131 to 1.0000 pu" in pumpflex("check", "grid.xlsx")  # Baran and Wu
    book = openpyxl.Workbook()
    for row in (["time", "EUR/MWh"], ["2025-01-01 00:00", 50], ["2025-01-01 01:00", 70]):
        book.active.append(row)
    book.save("prices.xlsx")
    assert "0.05 0.06 0.07" in pumpflex("check", "prices.xlsx")
