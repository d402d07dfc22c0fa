"""Scenario files as people write them, and the problems that show only beside the files they name."""

import json
import pickle
import re
from typing import Annotated, Literal

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cosim import InputError
from cosim.case.system import prepare
from cosim.scenario.loading import load_scenario, reading_notices
from cosim.scenario.schema_walk import as_meant
from cosim.scenario.validation import ScenarioOrigin, schema_problems
from cosim.scenario.yaml_reader import parse_yaml


@pytest.fixture
def written(tmp_path, town):
    town()

    def write(text, encoding="utf-8"):
        (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "study.yaml"

    return write


def refusal(path, overrides=None):
    with pytest.raises(InputError) as raised:
        prepare(load_scenario(path, overrides))
    return str(raised.value).splitlines()


@pytest.mark.parametrize("name", ["1.10", "010", "1e3", "1_0", "+5", "2.0", "7", "0x1F", "10:30", "no", "1E999"])
def test_an_id_that_looks_like_a_number_stays_as_typed(written, name):
    trigger = f"{{tank: {name}, start_below_m: 1.50, stop_above_m: 2e0}}"
    in_file = written(f"water:\n  network: town.inp\n  triggers:\n    {name}: {trigger}")
    by_flag = {"water.triggers": pickle.loads(pickle.dumps(parse_yaml(f"{name}: {trigger}", "--set").value))}
    for scenario in (load_scenario(in_file), load_scenario("wntr:Net1", by_flag)):
        expected = {name: {"tank": name, "start_below_m": 1.5, "stop_above_m": 2.0}}
        assert scenario.model_dump()["water"]["triggers"] == expected
        saved = yaml.safe_dump(scenario.model_dump(mode="json"))
        assert load_scenario(written(saved)).model_dump()["water"]["triggers"] == expected


def test_a_bus_is_an_index_only_if_it_is_written_as_one(written):
    text = "water: {network: town.inp}\ngrid: {network: g.json, pumps: {a: 15, b: 1.10, c: 1e3, d: 1.5}}"
    assert load_scenario(written(text)).grid.pumps == {"a": 15, "b": "1.10", "c": "1e3", "d": "1.5"}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"data\new.inp"', "data/new.inp"),
        (r'"data\\new.inp"', "data/new.inp"),
        (r"data\new.inp", "data/new.inp"),
        (r'"My data (2)\users\x.inp"', "My data (2)/users/x.inp"),
        (r'"a/b\town.inp"', "a/b/town.inp"),
        (json.dumps("Depósito.inp"), "Depósito.inp"),
        (r'"r\xE9seau.inp"', "réseau.inp"),
    ],
)
def test_a_path_means_what_was_typed_or_what_a_program_wrote(written, tmp_path, typed, meant):
    assert load_scenario(written(f"water:\n  network: {typed}")).water.network == str(tmp_path / meant)


def test_a_guessed_code_page_is_stated(written):
    text = "description: Estação elevatória\nwater: {network: town.inp}"
    assert "read as cp1252" in reading_notices(load_scenario(written(text, "cp1252")))[0]
    assert reading_notices(load_scenario(written(text))) == ()


REFERENCES = """water:
  network: town.inp
  pumps:
    Lfit: {speed_min: 0.8}
  limits:
    tank_min_m: {tower: 1}
    pressure_min_m:
      Centre: 20
      Hil: 20
market:
  prices: price.csv
"""


@pytest.mark.parametrize("typo", ["", "duraton: 4h"])
def test_unknown_ids_and_missing_files_come_at_once_with_their_lines(written, tmp_path, typo):
    (tmp_path / "prices.csv").touch()
    expected = [
        "study.yaml, line 4: water.pumps: there is no pump 'Lfit'; did you mean 'Lift'?",
        "study.yaml, line 6: water.limits.tank_min_m: there is no tank 'tower'; did you mean 'Tower'?",
        "study.yaml, line 9: water.limits.pressure_min_m: there is no junction 'Hil'; did you mean 'Hill'?",
        f"study.yaml, line 11: market.prices: cannot read {tmp_path / 'price.csv'}: there is no such file "
        f"(did you mean {tmp_path / 'prices.csv'}?)",
        *["study.yaml, line 12: duraton: there is no such key; did you mean duration?"] * bool(typo),
    ]
    assert refusal(written(REFERENCES + typo)) == expected


def test_each_faulty_series_is_reported(written, data):
    text = f"""start: 2025-10-25
duration: 240h
timezone: Europe/Berlin
water: {{network: town.inp}}
grid:
  curtailment: {data / "prices" / "refuse-no-unit.csv"}
market:
  prices: {data / "prices" / "prices.csv"}
"""
    unit, short = refusal(written(text))
    assert "line 6: grid.curtailment" in unit and "an amount of money" in unit
    assert "line 8: market.prices" in short and "market.prices.repeat" in short


def test_a_fault_that_only_the_run_finds_gets_its_line(written):
    [fault] = refusal(written("water: {network: town.inp}\nslot: 7min\nduration: 1h"))
    assert fault.startswith("study.yaml, line 3: duration: 1h is not a whole number")


def test_a_value_from_the_command_line_gets_no_line(written):
    [fault] = refusal(written("water: {network: town.inp}\nseed: 1"), {"seed": "x"})
    assert fault.startswith("seed: it should be a valid integer")


def test_a_repeated_key_a_wrong_indent_and_a_near_word_are_all_named(written):
    text = "seed: 1\nwater:\n  network: town.inp\n  max_starts_per_day: 3\n  limits: {final_level_m: inital}\nseed: 2"
    indent, word, twice = refusal(written(text))
    assert "line 4" in indent and "did you mean water.limits.max_starts_per_day?" in indent
    assert "line 5" in word and "did you mean initial?" in word
    assert twice == "study.yaml, line 6: seed is given twice"


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Outage(Strict):
    kind: Literal["outage"]
    pump: str


class Surge(Strict):
    kind: Literal["surge"]
    factor: float


class Plan(Strict):
    events: list[Annotated[Outage | Surge, Field(discriminator="kind")]]


def test_faults_inside_lists_and_tagged_unions_have_their_keys_and_lines():
    text = """events:
  - {kind: outage, pump: 1.10}
  - kind: surge
    pump: P
    factor: much
  - kind: surg
  - {}
"""
    document = parse_yaml(text, "s.yaml")
    raw = as_meant(document.value, [Plan])
    assert raw["events"][0]["pump"] == "1.10"
    with pytest.raises(ValidationError) as raised:
        Plan.model_validate(raw)
    lines = str(ScenarioOrigin("s", document.lines).error(schema_problems(raised.value, Plan, raw))).splitlines()
    assert lines[0] == "s, line 4: events.1.pump: there is no such key; known here: kind, factor"
    assert lines[1].startswith("s, line 5: events.1.factor: it should be a valid number")
    assert lines[2].startswith("s, line 6: events.2.kind:") and lines[2].endswith("did you mean surge?")
    assert lines[3] == "s, line 7: events.3.kind: this key is required"


def test_merged_mappings_follow_yamls_rule():
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}"
    assert parse_yaml(text, "s").value == yaml.safe_load(text)


@pytest.mark.parametrize(
    "text",
    [
        "[" * 1_000_000,
        "- " * 100_000 + "x",
        f"a: &a {'x' * 100_000}\nb: [{'*a,' * 100}]",
        "a: &a {<<: *a}",
        "k0: &0 {}\n" + "".join(f"k{n + 1}: &{n + 1} {{<<: [{f'*{n},' * 9}]}}\n" for n in range(15)),
    ],
    ids=["flow", "block", "long alias", "own merge", "merges"],
)
def test_nesting_and_aliases_past_the_limits_are_refused(text):
    with pytest.raises(InputError, match="limits with aliases expanded"):
        parse_yaml(text, "s.yaml")


SOUND = """start: 2025-10-25T00:00
timezone: Europe/Berlin
duration: 4h
water: {network: town.inp, encoding: utf-8, pumps: {Lift: {speed_min: 0.8}}, limits: {tank_min_m: {Tower: 1}}}
grid: {signal: random}
market: {prices: {"00:00": 0.1}, holidays: [2025-10-26], contracts: {a: {capacity_kw: 5}}}
events: [{kind: demand-surge, factor: 2, nodes: [Hill], start: 1h, end: 3h}]
"""
ODD = ["", "true", "[]", "{}", "[[a]]", "{file: 1}", "-1", "1e999", "9" * 25, '"a\\0b.csv"', "/", "x" * 5000, "utf-7"]


@given(st.sampled_from(list(re.finditer(r"(?<=: )[^\s,{}]+|\{[^{}]*\}", SOUND))), st.sampled_from(ODD))
def test_any_value_at_any_key_is_taken_or_refused(data, tmp_path_factory, place, value):
    path = tmp_path_factory.getbasetemp() / "odd.yaml"
    text = SOUND[: place.start()] + value + SOUND[place.end() :]
    path.write_text(text.replace("town.inp", json.dumps(str(data / "networks" / "town.inp"))))
    try:
        assert prepare(load_scenario(path)).timeline.slots > 0
    except InputError as error:
        assert re.search(r"odd\.yaml|town\.inp|water", str(error))
