"""Sentences and tables that once misled, from summaries made by hand."""

import copy
import json

import numpy as np
import pytest

from cosim.folders.writing import json_file
from cosim.report import notices
from cosim.report.answer import answer
from cosim.report.tables import comparison, worded_statements
from cosim.studies.sweep.axes import parse_axes


@pytest.fixture
def summary(shedding):
    return copy.deepcopy(shedding.summary)


def test_a_tracking_score_under_the_delivery_is_put_down_to_the_energy_beyond_the_request(summary):
    (contract,) = summary["contracts"].values()
    contract |= {"target_kwh": 40, "delivery_score": 1, "tracking_score": 0.75, "net_income": -3}
    gist = worded_statements(summary)[0].gist
    assert "75.0 %, because the pumps cut 10.0 kWh beyond" in gist
    assert "a net cost of 3.00" in gist
    contract["tracking_score"] = 0
    assert "cut at least 40.0 kWh beyond" in worded_statements(summary)[0].gist


def test_violations_shared_with_rules_do_not_pass_for_an_improvement(summary):
    summary |= {"violations": 1, "violations_shared_with_rules": 12}
    summary["rules"]["violations"] = 12
    assert ("Violations", "13", "12", "+1") in comparison(summary)
    assert "1 violation of its limits, besides 12" in answer(summary).failures[0]


def test_many_low_pressures_do_not_hide_an_empty_tank(summary):
    low = {"kind": "pressure", "slots": 1, "first": summary["start"], "limit": 20}
    summary["violation_details"] = [low | {"element": f"J{k}", "worst": 19 - k} for k in range(9)]
    summary["violation_details"].append(low | {"kind": "tank_empty", "element": "T", "worst": 20})
    first, second, rest = notices.warnings(summary, 2)
    assert (first[:16], second[:19]) == ("Tank T ran empty", "Pressure at node J8")
    assert "8 more" in rest


def test_the_heads_of_a_sweeps_columns_tell_the_keys_apart():
    keys = ["water.network", "grid.network", "events.0.duration", "market.contracts.a.capacity_kw"]
    axes = parse_axes([f"{key}=1,2" for key in keys], None, ())
    assert [axis.short_key for axis in axes] == [*keys[:3], "a.capacity_kw"]


def test_a_number_that_json_lacks_is_written_as_null():
    assert json.loads(json_file({"a": np.array([1, np.nan]), "b": float("inf")})) == {"a": [1, None], "b": None}


@pytest.mark.slow
def test_the_page_draws_a_limit_to_the_end_of_its_event_and_sets_backticks_as_code(shedding, open_page, tmp_path):
    result = copy.deepcopy(shedding)
    result.summary["notices"] = ["Try `lookahead`, not `<b>x`."]
    page = open_page(result.save(tmp_path) / "report.html").page
    x, y = page.locator("[data-figure=power]").evaluate(
        "plot => plot.data.filter(trace => trace.name === 'Most allowed').flatMap(trace => [trace.x, trace.y])"
    )
    drawn = [time[11:16] for time, value in zip(x, y, strict=True) if value is not None]
    assert (drawn[0], drawn[-1]) == ("02:00", "04:00")
    assert page.inner_text("body > ul.quiet li") == "Try lookahead, not `<b>x`."
