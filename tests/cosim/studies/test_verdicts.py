"""What a comparison and a sweep say first, from summaries made by hand."""

import copy

import numpy as np
import pytest

import cosim
from cosim.results.gain import PARTS
from cosim.studies import kpis as q
from cosim.studies.compare import answer as of_comparison
from cosim.studies.compare.dataset import Entrant, records
from cosim.studies.compare.report import rows
from cosim.studies.sweep import answer as of_sweep
from cosim.studies.sweep import report
from cosim.studies.sweep.axes import parse_axes
from cosim.studies.sweep.dataset import FinishedCase, sweep_dataset


@pytest.fixture(scope="module")
def plain(data):
    return cosim.run(data / "networks" / "town.inp", {"duration": "2h", "market.currency": "EUR"}).summary


def gaining(total):
    return {"gain": dict.fromkeys(PARTS, 0.0) | {"total": total, "percent": total, "timing": total}}


def entrants(plain, **changes):
    return [Entrant(name, {}, "finished", summary=copy.deepcopy(plain) | each) for name, each in changes.items()]


def swept(*cases, seeds=None):
    axes = parse_axes([f"events.0.factor=1..{len(cases) // int(seeds or 1)}"], seeds, ())
    outcomes = {
        point: FinishedCase("case", q.numbers_in({"net_cost": 1, "violations": 0} | case), None, [], "mine", {}, [], [])
        for point, case in zip(np.ndindex(*map(len, axes)), cases, strict=True)
    }
    return sweep_dataset("town", axes, outcomes), outcomes


def test_a_comparison_ranks_by_gain_but_puts_every_failure_last(plain):
    runs = entrants(
        plain,
        dry={"gain": None, "unserved_m3": 120},
        reckless=gaining(30) | {"violations": 2},
        modest=gaining(5),
        good=gaining(10),
    )
    assert [record["rank"] for record in records(runs)] == [None, 3, 2, 1]
    assert rows(runs)[0] == ("", "good", "modest", "reckless", "dry")
    said = of_comparison.answer(runs)
    assert said.sentences[0] == "dry leaves 120 m³ of demand unserved, so it has no gain and no rank."
    assert said.headline.startswith("good gains the most within the limits, 10.00 EUR (10.0 %)")
    assert said.explanation[-1] == "reckless would gain 30.00 EUR (30.0 %), but with 2 violations."


def test_a_loss_within_the_limits_ranks_before_a_gain_outside_them(plain):
    said = of_comparison.answer(entrants(plain, reckless=gaining(30) | {"violations": 1}, safe=gaining(-2)))
    assert said.headline.startswith("No scheduler gains within the limits")
    assert "safe, loses 2.00 EUR" in said.explanation[0]


def test_the_payers_cost_least_curtailment_doubts_and_forecasts_stand_beside_the_gain(plain):
    good = gaining(10) | {
        "programme_cost": {"total": 60, "per_kwh_avoided": 2, "per_kwh_shed": None},
        "curtailment_avoided_kwh": 150,
        "least_curtailment_avoided_kwh": 30,
        "rules": plain["rules"] | {"curtailed_kwh": 900},
        "base_case_doubts": [{"text": "Pump P never stops."}],
        "perfect_forecasts": ["price"],
        "delivery_score": 0.46,
    }
    flattered = good | gaining(1) | {"curtailment_avoided_kwh": 200, "least_curtailment_avoided_kwh": 20}
    runs = entrants(plain, flattered=flattered, good=good)
    said = of_comparison.answer(runs)
    assert said.headline.endswith("but with a doubtful base case.")
    assert "costs its payer 60.00 EUR: 2.000 EUR per kWh of curtailment avoided" in said.explanation[-1]
    assert said.caveats == ["Doubtful base case: Pump P never stops."]
    assert said.rest[0].startswith("good avoids the most, 30 kWh") and "(150 kWh pro rata)" in said.rest[0]
    assert "perfect forecasts of prices" in said.rest[-1]
    assert ("Delivery", "46.0 %", "46.0 %") in rows(runs)


def test_a_comparison_names_who_sheds_most_and_who_keeps_the_limits(plain):
    def shedding(kwh):
        return {"contracts": {"night": {"kind": "reduce", "target_kwh": 40, "delivered_kwh": kwh}}}

    said = of_comparison.answer(entrants(plain, good=shedding(30), bad=shedding(40) | {"grid_violations": 2}))
    assert said.failures == ["There are violations under bad (2)."]
    assert said.rest[:3] == [
        "good delivers the most within the limits, 75 % of the load reduction asked for.",
        "bad delivers 100 % of the load reduction asked for, but with 2 violations.",
        "good serves all demand within every limit.",
    ]


def test_a_sweeps_best_case_has_neither_a_violation_nor_unserved_demand():
    said = of_sweep.answer(*swept({"gain": None, "net_cost": 0}, gaining(9) | {"violations": 1}, gaining(4)))
    assert "goes unserved in 1 case" in said.sentences[0]
    assert said.headline.endswith("without a violation is 4.00, at events.0.factor=3.")
    assert said.rest[0] == "The lowest bill without a violation is 1.00, at events.0.factor=3."


def test_a_sweep_in_which_every_case_breaks_a_limit_names_the_best_that_serves_the_demand():
    broken = {"grid_violations": 1}
    said = of_sweep.answer(*swept(gaining(1) | broken, gaining(7) | broken, {"gain": None, "net_cost": 0} | broken))
    assert said.headline.endswith(", with violations, is 7.00, at events.0.factor=2.")


def test_one_seed_with_unserved_demand_leaves_its_choice_without_a_gain():
    data, outcomes = swept(gaining(90), {"gain": None}, gaining(2), gaining(4), seeds="2")
    assert "3.00 on average over the seeds, at events.0.factor=2" in of_sweep.answer(data, outcomes).headline
    np.testing.assert_equal(report.page(data, outcomes).figures[0].series[0].values, [np.nan, 3])


def test_a_sweep_in_which_no_case_has_a_gain_keeps_the_variable_and_names_no_best():
    data, outcomes = swept({"gain": None}, {"gain": None})
    assert data["gain.total"].isnull().all()
    assert "lowest bill" not in " ".join(of_sweep.answer(data, outcomes).sentences)


def test_a_sweep_takes_noise_for_no_effect_and_owns_up_to_shared_violations():
    first = gaining(0) | {"tracking_score": 1e-5, "violations_shared_with_rules": 3}
    said = " ".join(of_sweep.answer(*swept(first, gaining(0) | {"tracking_score": 3e-5})).sentences)
    assert "changes none of the main figures" in said
    assert "that the base case has too, in 1 case" in said
