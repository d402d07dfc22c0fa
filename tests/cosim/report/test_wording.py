import json
import re

import pytest

import cosim
from cosim.report.answer import answer, tiles
from cosim.report.notices import of_the_search
from cosim.report.tables import comparison, grid_effects, worded_statements
from cosim.report.terminal import show_summary
from cosim.results.migration import with_gain


@pytest.fixture
def summary(data):
    return with_gain(json.loads((data / "results" / "format-1" / "summary.json").read_text()))


def test_the_answer_names_a_loss_and_more_curtailment_as_such(summary):
    summary["gain"] |= {"total": -2.5, "percent": -6.25, "stored_value": -7.5}
    summary["savings"]["stored_m3"] = -300
    summary |= {"curtailed_kwh": 250, "curtailment_avoided_kwh": -50, "currency": "EUR", "violations": 2}
    summary["rules"]["curtailed_kwh"] = 200
    said = answer(summary)
    assert "2 violations" in said.failures[0]
    assert (said.headline[:34], said.tone) == ("The utility loses 2.50 EUR (6.2 %)", "bad")
    assert said.parts[-1] == ("Stored water", "-7.50", "300 m³ less water in the tanks at the end")
    assert "50 kWh (25.0 %) more" in said.rest[0]


def test_the_answer_claims_no_clean_run_where_rules_shares_a_violation(summary):
    assert answer(summary).rest[-1] == "All demand is served within every limit."
    assert "beyond those" in answer(summary | {"violations_shared_with_rules": 1}).rest[-1]
    summary["rules"]["unserved_m3"] = 40
    assert "own rules leave 40 m³ of demand unserved" in answer(summary).rest[-1]


@pytest.mark.parametrize(
    "flaw",
    [
        {"violations": 1},
        {"fallback_slots": 1},
        {"unserved_m3": 4.0},
        {"partial": {"reason": "stopped"}},
        {"base_case_doubts": [{"text": "Pump P never stops."}]},
        {"drained_tanks": [{"text": "Tank T ends low."}]},
    ],
)
def test_nothing_is_green_in_a_run_with_a_flaw(summary, flaw):
    summary["gain"]["total"] = 5
    summary |= {"curtailed_kwh": 150, "curtailment_avoided_kwh": 50}
    summary["rules"] |= {"curtailed_kwh": 200, "unserved_m3": 4.0}
    assert [tile.tone for tile in tiles(summary)].count("good") == 3
    assert "good" not in [answer(summary | flaw).tone, *(tile.tone for tile in tiles(summary | flaw))]
    assert ", but with " in answer(summary | flaw).headline


@pytest.mark.parametrize(("own", "least"), [(900, 200), (200, 900)])
def test_under_pro_rata_the_smaller_figure_leads_and_the_other_stands_beside_it(summary, own, least):
    summary |= {"curtailed_kwh": 1, "curtailment_avoided_kwh": own, "least_curtailment_avoided_kwh": least}
    summary["rules"] |= {"curtailed_kwh": 2000, "least_curtailed_kwh": 1000}
    assert re.findall(r"(\d+) kWh", answer(summary).rest[0]) == ["200", "900"]
    (tile,) = [each for each in tiles(summary) if each.label == "Curtailment avoided"]
    assert (tile.value, "900" in tile.detail) == ("200", True)


def test_the_table_bills_rules_without_the_contracts_penalties(summary):
    assert ("Bill", "10.37", "11.93", "-1.56") in comparison(summary)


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


def test_the_schedulers_estimate_of_its_gap_is_not_called_a_bound():
    utilities = {"north": {"details": {"estimated_gap_percent": 2.14}}, "south": {"details": {}}}
    assert of_the_search({"utilities": utilities}) == [
        "The first plan of north costs 2.1 % more than the scheduler's estimate of the least; that is no bound."
    ]
