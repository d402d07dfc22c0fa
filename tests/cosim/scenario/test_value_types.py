from datetime import date

import pytest

from cosim.case.system import prepare
from cosim.errors import InputError
from cosim.scenario.loading import load_scenario

REDUCE = "contract: {kind: reduce, capacity_kw: 5, events: %s}"


@pytest.fixture
def load(town, tmp_path):
    def load(line):
        (tmp_path / "study.yaml").write_text(f"water: {{network: {town().name}}}\nmarket:\n  {line}\n")
        return prepare(load_scenario(tmp_path / "study.yaml")).scenario

    return load


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("demand_charge_per_kw: true", "should be a number, not true"),
        ("prices: [{price: {'00:00': 1e308}}]", "past the limit"),
        ("holidays: [0]", "with the year first"),
        ("holidays: [25.12.2025]", "with the year first"),
        ("holidays: [0001-01-01]", "between 1900 and 2200"),
        ("holidays: 2025-12-25", "list in square brackets"),
        (REDUCE % "[{start: 2025-01-15T17:00, end: 9999-12-31T00:00}]", "between 1900 and 2200"),
        (REDUCE % "[{start: 1700, end: 2025-01-15T19:00}]", "with the year first"),
        ("contract: {capacity_kw: 5, window: {start: 16, end: '21:00'}}", "time of day such as 07:00"),
        ("contract: {capacity_kw: 5, gate_closure: '12:00+01:00'}", "with no offset"),
        ("contract: {capacity_kw: 5, tolerance: 5%}", "as a share, that is 0.05"),
        ("contract: {capacity_kw: 5, kind: shed}", "not 'shed'"),
        ("history: warmup", "did you mean warm-up"),
    ],
)
def test_a_value_that_could_be_misread_is_refused_once_with_its_line(load, line, said):
    with pytest.raises(InputError) as refusal:
        load(line)
    (message,) = (each for each in str(refusal.value).splitlines() if each.startswith("study.yaml, line 3: market."))
    assert said in message


def test_dates_may_have_slashes_and_single_digits(load):
    assert load("holidays: [2025/1/6, 2025-5-1]").market.holidays == (date(2025, 1, 6), date(2025, 5, 1))
