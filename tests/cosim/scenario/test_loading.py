from datetime import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim import InputError
from cosim.scenario.loading import load_scenario
from cosim.scenario.times import parse_duration
from cosim.scenario.yaml_reader import parse_yaml


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "study.yaml"

    return write


def test_every_fault_is_reported_at_once_with_key_line_and_suggestion(written):
    text = """duration: 48
timezone: Europe/Berln
water:
  network: wntr:Net1
  scheduler: {name: two-step, reserv: 0.5}
  limits:
    tank_min_m: {2: -1}
market:
  contract: {capacity: 3}
"""
    with pytest.raises(InputError) as raised:
        load_scenario(written(text))
    lines = str(raised.value).splitlines()
    assert len(lines) == 6
    for expected in (
        "line 1: duration: 48 is not a length of time",
        "line 2: timezone: 'Europe/Berln' is not a time zone; try a name such as Europe/Berlin",
        "line 5: water.scheduler.reserv: there is no such key; did you mean reserve?",
        "line 7: water.limits.tank_min_m.2: it should be greater than or equal to 0",
        "line 9: market.contract.capacity: there is no such key; did you mean capacity_kw?",
        "line 9: market.contract.capacity_kw: this key is required",
    ):
        assert any(expected in line for line in lines), expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_yaml_means_what_was_typed(written, encoding):
    text = """water:\r
  network: "data\\new.inp"\r
  limits: {tank_min_m: {010: 1, 1.10: 2, no: 3, Depósito: 4}}\r
market:\r
  prices: {0:00: 0.1, 10:30: 2e-1}\r
"""
    path = written(text, encoding)
    scenario = load_scenario(path)
    assert scenario.water.network == str(path.parent / "data" / "new.inp")
    assert scenario.water.limits.tank_min_m == {"010": 1, "1.10": 2, "no": 3, "Depósito": 4}
    assert scenario.market.prices.root == {time(0): 0.1, time(10, 30): 0.2}


def test_a_path_in_an_override_is_relative_to_the_working_folder(written):
    path = written("water: {network: a.inp}\nmarket: {prices: p.csv}")
    scenario = load_scenario(path, {"water.network": "b.inp", "market.prices.unit": "EUR/MWh"})
    assert scenario.water.network == str(Path.cwd() / "b.inp")
    assert (scenario.market.prices.file, scenario.market.prices.unit) == (path.parent / "p.csv", "EUR/MWh")


def test_another_scheduler_does_not_inherit_the_options():
    assert load_scenario("harvest21", {"water.scheduler.name": "rules"}).water.scheduler.model_extra == {}
    assert load_scenario("harvest21", {"water.scheduler.name": "two-step"}).water.scheduler.pump_head_max_m == 40


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("48h", 172800),
        ("15min", 900),
        ("1h 30 min", 5400),
        ("2 days", 172800),
        ("1:30", 5400),
        ("300s", 300),
        ("0.5h", 1800),
    ],
)
def test_lengths_of_time(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", "line 2: a is given twice"),
        ("a: !!python/object/apply:os.getcwd []", "is not allowed"),
        ("a:\n\tb: 1", "line 2.*tabs"),
        ("a: &a [*a]", "nested deeper"),
        ("a: &0 [1,1,1,1,1,1,1,1,1]\n" + "".join(f"k{n}: &{n + 1} [{f'*{n},' * 9}]\n" for n in range(9)), "more than"),
        ("version: 3\nwater: {network: a.inp}", "up to version 2"),
        ("", "holds no scenario"),
        ("water: {network: a.inp}\ngrid: {signal: random}", "needs a contract"),
    ],
)
def test_what_cannot_be_a_scenario_is_refused(written, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(written(text))


@given(st.text(alphabet="ab1:-[]{},&*!?|>'\"#\n \t.", max_size=40))
def test_any_text_is_parsed_or_refused(text):
    try:
        assert isinstance(parse_yaml(text, "s.yaml").lines, dict)
    except InputError as error:
        assert "s.yaml" in str(error)


def test_the_home_folder_is_expanded(written):
    scenario = load_scenario(written("water: {network: a.inp}\nmarket: {prices: ~/p.csv}"))
    assert scenario.market.prices.file == Path.home() / "p.csv"
