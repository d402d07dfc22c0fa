import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from water.epanet import toolkit
from water.errors import WaterInputError
from water.inp.reader import load_network
from water.network.model import Interlock
from water.settings import WaterSettings

SAME = [
    "town", "same-cp1252-ids", "same-gbk-ids", "same-lowercase-sections", "same-no-efficiency", "same-quality-words",
    "same-report-file-and-backdrop", "same-saved-by-epanet-2.3", "same-short-clock-times", "same-time-units",
    "same-utf16", "same-utf8-bom",
]  # fmt: skip


def load(path, **settings):
    return load_network(WaterSettings(network=str(path), **settings))


@pytest.mark.parametrize("name", SAME)
def test_a_file_gives_epanets_result_however_it_was_saved(data, name, assert_replays):
    result = cosim.run(data / "networks" / f"{name}.inp")
    assert result.summary["energy_kwh"] == pytest.approx(1102.88, abs=0.01)
    assert result.summary["energy_cost"] == pytest.approx(220.58, abs=0.01)
    assert list(result.summary["final_level_m"].values()) == pytest.approx([4.080], abs=0.001)
    assert_replays(result)


@pytest.mark.parametrize(
    ("name", "pump", "tank"), [("same-cp1252-ids", "Estação", "Depósito"), ("same-gbk-ids", "一号泵", "高位水池")]
)
def test_ids_in_other_scripts_come_back_as_typed(data, tmp_path, assert_replays, name, pump, tank):
    result = cosim.run(data / "networks" / f"{name}.inp", {"water.scheduler": "two-step", "duration": "12h"})
    folder = result.save(tmp_path / "résultat 结果")
    assert cosim.load(folder).data["pump"].values.tolist() == [pump]
    assert f"tank_level_m[{tank}]" in (folder / "timeseries.csv").read_text("utf-8-sig")
    assert_replays(result)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("refuse-unknown-node", "line 18: undefined node Hil"),
        ("refuse-missing-curve", "line 21: undefined curve Other"),
        ("refuse-truncated", "line 16: syntax error"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(data, name, message):
    with pytest.raises(WaterInputError, match=message):
        load(data / "networks" / f"{name}.inp")


def test_leakage_in_use_is_refused_by_name(town):
    with pytest.raises(WaterInputError, match="leakage from pipe Main needs EPANET"):
        load(town(("[REPORT]", "[LEAKAGE]\n Main 1.0 0.5\n[REPORT]")))


def test_us_units_become_si():
    tank = load("wntr:Net3").tanks[0]
    assert tank.initial_level_m == pytest.approx(13.1 * 0.3048)
    assert tank.volume_m3(1) == pytest.approx(3.14159 / 4 * (85 * 0.3048) ** 2, rel=1e-5)


def test_a_bypass_is_interlocked_with_its_pump():
    assert load("wntr:Net3").interlocks == (Interlock("330", ("335",), running="closed", stopped="open"),)


def test_a_valve_that_follows_a_tank_is_interlocked_with_no_pump(public_networks):
    assert load(public_networks / "CTown.inp").interlocks == ()


def test_speeds_that_the_file_uses_give_the_range(town):
    pump = load(town(("Lift OPEN IF NODE Tower BELOW 2", "Lift 0.9 IF NODE Tower BELOW 2"))).pumps[0]
    assert (pump.speed_min, pump.speed_max) == (0.9, 1.0)


def test_an_unknown_pump_gets_a_suggestion(town):
    with pytest.raises(WaterInputError, match="no pump 'Lfit'; did you mean 'Lift'"):
        load(town(), pumps={"Lfit": {"speed_min": 0.8}})


@given(st.data())
def test_a_damaged_file_is_read_or_refused(data, tmp_path_factory, drawn):
    words = (data / "networks" / "town.inp").read_text().split(" ")
    for _ in range(drawn.draw(st.integers(1, 3))):
        damage = st.sampled_from(["", "0", "-1", "x", "\n", ";", "1e30", "é", '"', "[", "1:2:3"])
        words[drawn.draw(st.integers(0, len(words) - 1))] = drawn.draw(damage)
    path = tmp_path_factory.mktemp("damaged") / "net.inp"
    path.write_text(" ".join(words), encoding="utf-8")
    try:
        assert len(load(path).nodes) >= 2
    except WaterInputError as error:
        assert "net.inp" in str(error)


@pytest.mark.parametrize(("old", "new"), [("48:00", "1:2:3:4:5:6:7:8"), ("HEAD Head", "HEAD " + "x" * 400)])
def test_what_would_crash_epanet_is_refused_with_its_line(town, old, new):
    with pytest.raises(WaterInputError, match=r"town.inp, line \d+"):
        load(town((old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("62  3 ", "62  nan ", "not a finite number"),
        ("150  120", "150  0", "Spur has no roughness"),
        ("IS CLOSED", "IS é", "no status or number"),
    ],
)
def test_nonsense_that_epanet_lets_through_is_refused(town, old, new, message):
    with pytest.raises(WaterInputError, match=message):
        load(town((old, new)))


def test_a_platform_without_an_epanet_library_is_named(data, monkeypatch):
    def refuse(*_):
        raise OSError("wrong ELF class")

    monkeypatch.setattr("water.epanet.toolkit._library", toolkit._library.__wrapped__)
    monkeypatch.setattr("ctypes.CDLL.__init__", refuse)
    with pytest.raises(cosim.InputError, match=r"^WNTR's EPANET library cannot be loaded on .*wrong ELF class"):
        cosim.run(data / "networks" / "town.inp")
