"""Files that EPANET 2.2 refuses or misreads though their meaning is plain, and files that would crash it."""

import re

import numpy as np
import pytest

from benchmarks.plain_epanet import replay
from water.errors import WaterInputError
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.plant.plant import Plant
from water.settings import LimitSettings, WaterSettings

TOWN_KWH = 1102.88  # in EPANET 2.2


def load(path):
    return load_network(WaterSettings(network=str(path)))


def under_rules(network):
    slots = network.times.duration_s // 3600
    plant = Plant(network, Timeline(3600, slots, network.times.start_clock_s), stated_limits(network, LimitSettings()))
    return sum(plant.step({}).power_kw.sum() for _ in range(slots)), plant.replay_inp()


def section(name, *lines):
    return "[COORDINATES]", "\n".join((f"[{name}]", *lines, "[COORDINATES]"))


@pytest.mark.parametrize(
    ("edits", "notice"),
    [
        ([("Status  No", "Página 0\nNodes Ninguno"), section("MIXING", "Tower Mezcla")], "[REPORT], [MIXING]"),
        ([section("TIMES", "Statistic Nenhum"), ("Quality  None", "Quality Trace Nowhere")], "[OPTIONS], [TIMES]"),
        ([section("VERTICES", *(f"Gone{k} 1 1" for k in range(200)))], "and 197 more in [VERTICES]"),
        ([section("SOURCES", "River CONCEN")], "incomplete"),
        ([section("REPORT", "Nodes " + "x" * 400)], "too long"),
        ([("[JUNCTIONS]", "[JUNC]"), ("[CONTROLS]", "[Control]")], "[JUNC], [Control]"),
        ([section("ZONES")], "[ZONES]"),
        ([("6:00 PM", "6:00PM"), ("12:00 AM", "12am")], "6:00 PM"),
        ([("Lift", "Насосная_станция_первая")], "cp1251"),
        ([("Lift", "Esta\xe7\xe3o"), ("Esta\xe7\xe3o OPEN", "Estac\u0327a\u0303o\xa0OPEN")], "no-break spaces"),
        ([("Lift", '"Big lift"'), ("Tower", '"Tower"')], None),
        ([("Lift", "Lift\xa01"), ("62  3  0.5", "62\xa03\xa0 0.5")], None),
        ([("River  8", "River" + " " * 1200 + "8 ;" + "水" * 600), ("Small town", "[Draft] " + "x " * 900)], None),
        ([("Small town", "Small\0town"), ("[END]", "[END]\n[NOTES]\n\0junk"), ("[PIPES]", "\f\n[PIPES]")], None),
        ([("Lift", "a:b:c:d"), ("Head  55", "INF  55"), ("HEAD Head", "HEAD INF")], None),
        ([section("PIPES", "Unused Centre Hill 1 100 0 0 Closed")], None),
        ([("HEAD Head", "62 55")], None),
    ],
)
def test_a_repair_keeps_the_energy_and_is_stated_once(town, tmp_path, edits, notice):
    network = load(town(*edits))
    kwh, replay_inp = under_rules(network)
    assert kwh == pytest.approx(TOWN_KWH, abs=0.01)
    assert [notice in each for each in network.notices] == [True] * bool(notice)
    (tmp_path / "replay.inp").write_bytes(replay_inp)
    assert replay(tmp_path / "replay.inp").step_kwh.sum() == pytest.approx(TOWN_KWH, abs=0.01)


@pytest.mark.parametrize(
    "edits",
    [
        [("HEAD Head", "80 62 55 20 100")],
        [("HEAD Head", "POWER 40 HEAD Head")],
        [("Day  1.2 1.1", "Day " + "1.000000 " * 45 + "1.2 1.1")],
        [("48:00", "23:59"), ("0:05", "1:00")],
        [("48:00", "10:30"), ("0:05", "1:00")],
    ],
    ids=["curve in the line", "power and curve", "long pattern line", "23:59", "part of a step"],
)
def test_odd_lines_mean_what_they_mean_to_epanet(town, edits):
    path = town(*edits)
    assert under_rules(load(path))[0] == pytest.approx(replay(path).step_kwh.sum(), rel=1e-6)


def test_a_stray_byte_in_a_comment_does_not_change_utf8_ids(town):
    path = town(("Lift", "Estação"))
    path.write_bytes(path.read_bytes().replace(b"River  8", b"River  8 ;n\xedvel"))
    assert load(path).pumps[0].id == "Estação"


NEW = ("Quality  Trace  River", "Backflow Allowed Yes")
PRESSURES = ["PRV  30", "PBV  5", "Reducer  32", "Reducer 20", "Reducer 40", "Centre ABOVE 46.5", "PRESSURE ABOVE 44"]
PRESSURES += ["SETTING IS 15", "Minimum Pressure  5", "Required Pressure  30"]
FLOWS = ["Centre  20  14", "Low     12  3", "Hill    35  5", "Farm    15  1", "Yard    15  1", "FCV  2", "Farm  1"]
FLOWS += ["Low  0.8", "Head  55", "Head  90", "Eff   10", "Eff   55", "Eff   90", "Small 8", "Drop  10", "Meter 3"]
FLOWS += ["DEMAND > 20", "FLOW > 45", "Meter SETTING IS 4", "Meter SETTING IS 1"]


@pytest.mark.parametrize(
    ("option", "places", "factor"),
    [
        ("Units LPS\nPressure BAR", PRESSURES, 0.09802),
        ("Units LPS\nPressure FEET", PRESSURES, 3.28084),
        ("Units LPS\nPressure PSI", PRESSURES, 1.42159),
        ("Units LPS\nPressure KPA", PRESSURES, 9.80185),
        ("Units CMS", FLOWS, 0.001),
    ],
)
def test_the_units_of_version_2_3_give_the_same_hydraulics(data, tmp_path, option, places, factor):
    original = data / "networks" / "every-section.inp"
    text = original.read_text().replace(*NEW).replace("Units  LPS", option)
    for place in places:
        words, _, number = place.rpartition(" ")
        assert place in text
        text = re.sub(rf"{place}(?=\s)", f"{words} {float(number) * factor:.8f}", text)
    (tmp_path / "new.inp").write_text(text)
    network = load(tmp_path / "new.inp")
    (tmp_path / "replay.inp").write_bytes(under_rules(network)[1])
    ours, theirs = replay(tmp_path / "replay.inp"), replay(original)
    assert ours.step_kwh.sum() == pytest.approx(theirs.step_kwh.sum(), rel=1e-4)
    np.testing.assert_allclose(ours.pressure_m, theirs.pressure_m, atol=0.01)
    assert len(network.notices) == 1


def test_a_unit_that_version_2_2_ignores_is_ignored_with_a_notice(data, tmp_path):
    original = data / "networks" / "every-section.inp"
    (tmp_path / "old.inp").write_text(original.read_text().replace("Units  LPS", "Units LPS\nPressure PSI"))
    network = load(tmp_path / "old.inp")
    assert under_rules(network)[0] == pytest.approx(replay(tmp_path / "old.inp").step_kwh.sum())
    assert "ignores the option PRESSURE PSI" in network.notices[0]


def test_disabled_controls_and_rules_do_nothing(town):
    disabled = load(
        town(("ABOVE 5", "ABOVE 5\n LINK Lift CLOSED AT TIME 1 DISABLED"), ("IS CLOSED", "IS CLOSED\nDISABLED"))
    )
    without = town(("THEN PUMP Lift STATUS IS CLOSED", "THEN PIPE Main STATUS IS OPEN"), name="without.inp")
    assert under_rules(disabled)[0] == pytest.approx(replay(without).step_kwh.sum())
    assert "2 disabled" in disabled.notices[0]


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([("Centre  Hill ", "Centre  Hil ")], "line 18: undefined node Hil .* did you mean Hill"),
        ([("1500", "1500,5")], "line 16: .* decimal mark as a point"),
        ([("TANK Tower LEVEL", "TANK Towr LEVEL")], "line 38: undefined node"),
        ([(" Hill    35", " Lone 1\n Hill    35")], "line 7: unconnected node Lone"),
        ([("62  3  0.5", "62  9  0.5")], "line 13: invalid lower/upper levels"),
        ([("[CONTROLS]", "[KONTROLS]")], r"line 30: .* did you mean \[CONTROLS\]"),
        ([("[TITLE]", "notes\n[TITLE]")], "line 1: this is before the first section"),
        ([(" Hill    35", " X 1 1\n Y 1 1\n Hill    35"), section("PIPES", "XY X Y 1 100 100")], "junction X, Y"),
        ([section("VALVES", "V Centre Hill 100 PCV 50")], "positional control valve V"),
        ([section("EMITTERS", "Hill 1"), section("OPTIONS", "Backflow Allowed No")], "backflow"),
        # Each of these ends the process or never returns, if EPANET gets it.
        ([("IS CLOSED", "IS CLOSED\nPRIORITY")], "line 40: a number must follow PRIORITY"),
        ([("IS CLOSED", "IS CLOSED" + " word" * 90)], "line 39: a rule's line"),
        ([("Units  LPS", "Units " + "x" * 400)], "line 55: a word is longer"),
        ([("Units  LPS", "Trials 1e9")], "line 55: a step may have"),
        ([section("TIMES", "Rule Timestep -1")], "line 60: -1 is not a time"),
        ([section("TIMES", "Pattern Start 1e8")], "longer than 100 years"),
        ([section("CONTROLS", "LINK Lift OPEN AT TIME 5é")], "line 60: 5é is not a time"),
        ([("Price  0.2", "Price  1e999")], "line 43: 1e999 is not a finite number"),
    ],
)
def test_a_fault_is_refused_with_its_line_and_what_to_do(town, edits, message):
    with pytest.raises(WaterInputError, match=message):
        load(town(*edits))


def test_a_file_past_the_limits_is_refused(tmp_path):
    with (tmp_path / "big.inp").open("wb") as sparse:
        sparse.truncate(201_000_000)
    with pytest.raises(WaterInputError, match="the limit is 200 MB"):
        load(tmp_path / "big.inp")
    (tmp_path / "big.inp").write_bytes(b"\n" * 7_000_000 + b"[END]")
    with pytest.raises(WaterInputError, match="3,000,000 lines"):
        load(tmp_path / "big.inp")
