import json

import pytest

import cosim
from cosim.results.statement_wording import worded_statements
from cosim.results.wording import answer, comparison, grid_effects
from cosim.terminal import show_summary


@pytest.fixture
def summary(data):
    return json.loads((data / "results" / "format-1" / "summary.json").read_text())


def test_the_answer_names_a_loss_and_more_curtailment_as_such(summary):
    summary["savings"] = {"bill": 5, "stored_m3": -300, "stored_value": -7.5, "total": -2.5, "percent": -6.25}
    summary |= {"curtailed_kwh": 250, "curtailment_avoided_kwh": -50, "currency": "EUR", "violations": 2}
    summary["rules"]["curtailed_kwh"] = 200
    first, second, *_, last = answer(summary)
    assert "50 kWh (25.0 %) more" in first
    assert "5.00 EUR less, and the tanks end with 300 m³ less water, worth 7.50 EUR: a loss of 2.50 EUR" in second
    assert "2 violations" in last


def test_the_answer_claims_no_clean_run_where_rules_shares_a_violation(summary):
    assert answer(summary)[-1] == "All demand is served within every limit."
    assert "beyond those" in answer(summary | {"violations_shared_with_rules": 1})[-1]


def test_without_prices_there_is_no_talk_of_a_bill(town):
    summary = cosim.run(town(("Price  0.2", "Price  0")), {"duration": "2h"}).summary
    assert "bill" not in str([answer(summary), comparison(summary)]).lower()


def test_the_grids_effects_leave_out_what_no_power_flow_gave(summary):
    summary |= {"vm_min_pu": 0.95, "vm_max_pu": None}
    summary["rules"] |= {"vm_min_pu": 0.9412, "vm_max_pu": 1.02}
    assert grid_effects(summary)[1:] == [("Lowest voltage (pu)", "0.9500", "0.9412", "+0.0088")]


def test_a_statement_of_load_reduction_gives_the_ledger_that_its_terms_imply(shedding, capsys):
    (statement,) = worded_statements(shedding.summary)
    assert [amount for _, amount in statement.ledger[1:]] == ["20.00", "1.00", "0.00", "21.00"]
    assert statement.events[1][0] == "2016-01-04 02:00 to 04:00"
    show_summary(shedding.summary)
    printed = capsys.readouterr().out
    assert "deliver 40 of the 40 kWh of load reduction asked for in 1 event" in printed
    assert "worth 21.00 to the utility" in printed
