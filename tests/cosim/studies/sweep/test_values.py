import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.errors import InputError
from cosim.studies.kpis import unit_of
from cosim.studies.sweep.axes import parse_axes


def values_of(text):
    return [each.value for each in parse_axes([f"key={text}"], None, ())[0].values]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("100, 2.5,-3", [100, 2.5, -3]),
        ("[100,200]", [100, 200]),
        ("[1,2],[3]", [[1, 2], [3]]),
        ("1..3,10", [1, 2, 3, 10]),
        ("100..400:125", [100, 225, 350]),
        ("-0.1..0.3:0.1", [-0.1, 0.0, 0.1, 0.2, 0.3]),
        ("2016-02-28..2016-03-01", ["2016-02-28T00:00", "2016-02-29T00:00", "2016-03-01T00:00"]),
        ("2016-01-01T06:00..2016-01-02T06:00:1d", ["2016-01-01T06:00", "2016-01-02T06:00"]),
        ("null,true,no,10:30,007,15min", [None, True, "no", "10:30", "007", "15min"]),
        ("perfect,{noise: 0.1, a: [1, 2]}", ["perfect", {"noise": 0.1, "a": [1, 2]}]),
        ('{"00:00": 0.1, "07:00": 0.2},0.3', [{"00:00": 0.1, "07:00": 0.2}, 0.3]),
        (
            r"../a.csv,C:\data\new.csv,'b,c.csv',O'Hare.inp,D'Arcy.inp",
            ["../a.csv", r"C:\data\new.csv", "b,c.csv", "O'Hare.inp", "D'Arcy.inp"],
        ),
        ("wntr:Net1,mine:Mine", ["wntr:Net1", "mine:Mine"]),
    ],
)
def test_values_mean_what_the_user_meant(text, meant):
    assert values_of(text) == meant


def test_a_pattern_stands_for_its_files_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b.csv", "a.csv", "c.txt"):
        (tmp_path / name).touch()
    assert values_of("*.csv,0.1") == ["a.csv", "b.csv", 0.1]


@pytest.mark.parametrize(("text", "seeds"), [("3", [0, 1, 2]), ("7,3", [7, 3]), ("5..6", [5, 6]), ("[4]", [4])])
def test_seeds_are_a_count_a_list_or_a_range(text, seeds):
    assert parse_axes([], text, ())[0].coordinates == seeds


@pytest.mark.parametrize(
    ("varied", "seeds", "said"),
    [
        ([], None, "say what to vary"),
        (["slot"], None, "KEY=A,B,C"),
        (["a=1,,2"], None, "a value is missing"),
        (["a={b: 1,2"], None, "bracket"),
        (["a=1,1.0"], None, "given twice"),
        (["a=1..3,2"], None, "2 is given twice"),
        (["a=5..1"], None, "upwards"),
        (["a=1..5:0"], None, "step above zero"),
        (["a=0.1..0.5"], None, "needs a step"),
        (["a=1h..4h"], None, "not a range"),
        (["a=2016-02-30..2016-03-05"], None, "2016-02-30"),
        (["a=nowhere/*.csv"], None, "no file matches"),
        (["seed=1,2"], "3", "seed is varied twice"),
        (["duration=1h,2h"], None, "both set and varied"),
        ([], "0", "between 1 and"),
        ([], "-1,2", "give a count"),
        ([], "99999999999", "between 1 and 100,000"),
        (["a=1..999999999999"], None, "more than 100,000 values"),
        (["a=1..1000", "b=1..1000"], "1000", "1,000,000,000 cases, and a sweep may have 100,000"),
        ([f"key{k}=1" for k in range(17)], None, "16 keys"),
    ],
)
def test_a_malformed_or_oversized_grid_is_refused(varied, seeds, said):
    with pytest.raises(InputError, match=said):
        parse_axes(varied, seeds, ["duration"])


@given(st.lists(st.sampled_from([*"12,.:-[]{}'\" a!&", "..", "2016-01-01", "1e999", "9d"]), max_size=9))
def test_any_text_gives_distinct_values_or_an_input_error(pieces):
    try:
        coordinates = parse_axes(["key=" + "".join(pieces)], None, ())[0].coordinates
    except InputError as error:
        assert str(error).startswith("--vary key")
    else:
        assert len(set(coordinates)) == len(coordinates) > 0


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("rules.net_cost", "EUR"),
        ("savings.total", "EUR"),
        ("savings.percent", "%"),
        ("gain.percent", "%"),
        ("gain.timing", "EUR"),
        ("programme_cost.per_kwh_shed", "EUR/kWh"),
        ("savings.stored_m3", "m3"),
        ("emissions_kg", "kg"),
        ("final_level_m.tower_kw", "m"),
        ("contracts.peak_kw.delivery_score", "1"),
        ("contracts.a.capacity_kw_h", "kW h"),
        ("contracts.a.earned_by_pump.P1", "EUR"),
        ("market.contract.reward_per_kwh", "EUR/kWh"),
        ("violations", "1"),
    ],
)
def test_a_unit_comes_from_the_name_and_never_from_an_id(name, unit):
    assert unit_of(name, "EUR") == unit
