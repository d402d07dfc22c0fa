"""Contracts from the scenario to the statement."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import cosim
from benchmarks.plain_epanet import replay
from tests import schedulers

EVENING = {"start": "2025-01-15T17:00", "end": "2025-01-15T19:00"}
QUICK = {"name": "lookahead", "effort": 0.03}


@pytest.fixture
def run(town, tmp_path):
    """The town for a Wednesday, after three weeks in which its meter read 40 kW."""
    times = pd.date_range("2024-12-25", "2025-01-15", freq="h", inclusive="left")
    pd.DataFrame({"time": times, "meter [kW]": 40}).to_csv(tmp_path / "meter.csv", index=False)
    network = town(("Timestep  0:05", "Timestep  1:00"))

    def run(overrides=None, **terms):
        contract = {"kind": "reduce", "capacity_kw": 30, "events": [EVENING], "reward_per_kwh": 0.5, **terms}
        market = {"prices": 0.2, "history": tmp_path / "meter.csv", "contracts": {"peak": contract}}
        scenario = {"start": "2025-01-15", "duration": "24h", "water": {"network": network}, "market": market}
        return cosim.run(scenario, overrides)

    return run


def test_a_statement_worked_by_hand(run, tmp_path):
    on_but_at_17 = [{"Lift": float(hour == 18 or hour % 2 == 0)} for hour in range(24)]
    terms = {"penalty_per_kwh": 2, "capacity_payment_per_kw_h": 0.01, "window": {"start": "16:00", "end": "20:00"}}
    result = run(schedulers.scripted(*on_but_at_17), **terms)
    assert result.data["power_kw"][18] > 40
    statement = result.summary["contracts"]["peak"]
    expected = {"target_kwh": 60, "delivered_kwh": 30, "reward_income": 15, "penalty_cost": 60, "capacity_income": 1.2}
    assert {key: statement[key] for key in expected} == pytest.approx(expected)
    assert (statement["delivery_score"], statement["met_share"]) == (0.5, 0.5)
    assert statement["tracking_score"] == pytest.approx(1 - (10 + 30) / 60)  # 10 kW too low, then 30 not delivered
    assert result.summary["net_cost"] == pytest.approx(0.2 * result.summary["energy_kwh"] - 15 + 60 - 1.2)
    assert statement["events"][0]["announced"] == "2025-01-15T15:00:00+00:00"
    used, true_kw = statement["baselines"][0], result.data["power_kw"].values[17:19]
    assert (used["rule"], used["used"]) == ("10-in-10", True)
    assert (used["bias_kw"], used["mean_error_kw"]) == pytest.approx((40 - true_kw.mean(), np.abs(40 - true_kw).mean()))

    folder = result.save(tmp_path / "saved")
    (tmp_path / "meter.csv").unlink()
    assert cosim.run(folder).summary["contracts"] == json.loads((folder / "summary.json").read_text())["contracts"]


def test_a_scheduler_hears_of_an_event_only_at_its_notice(run):
    schedulers.Watching.seen.clear()
    run({"water.scheduler": "tests.schedulers:Watching"}, notice_h=3)
    with_event, without = schedulers.Watching.seen[:24], schedulers.Watching.seen[24:]
    assert [each.slot for each in with_event if np.isfinite(each.forecast.limit_kw[:10]).any()] == [*range(14, 19)]
    assert [each.limit_kw for each in with_event[16:20]] == [np.inf, 10, 10, np.inf]
    assert len(without) == 24
    assert not any(np.isfinite(each.forecast.limit_kw).any() for each in without)


def test_lookahead_finds_the_best_of_all_schedules_under_several_contracts(run, town, tmp_path):
    prices, signal_kw = [0.3, 0.1, 0.25, 0.2, 0.05, 0.05, 0.15, 0.35], np.array([0, 0, 60, 20, 60, 0, 0, 60])
    rows = "".join(f"2025-01-15 {hour:02}:00,{kw}\n" for hour, kw in enumerate(signal_kw))
    (tmp_path / "signal.csv").write_text("time,signal_kw\n" + rows)
    event = {"start": "2025-01-15T04:00", "end": "2025-01-15T06:00"}
    overrides = {
        "duration": "8h",
        "water.scheduler": QUICK,
        "water.limits": {"tank_min_m": 2.5, "final_level_m": {"Tower": 3.5}},
        "grid.signal": tmp_path / "signal.csv",
        "market.prices": {f"{hour}:00": price for hour, price in enumerate(prices)},
        "market.contract": {"capacity_kw": {"00:00": 50, "07:00": 10}, "tolerance": 0.2, "penalty_factor": 2},
        "market.demand_charge_per_kw": [{"per_kw": 0.3, "window": {"start": "01:00", "end": "02:00"}}],
    }
    found = run(overrides, events=[event], notice_h=4, reward_per_kwh=0.1, penalty_per_kwh=0.2).summary["net_cost"]

    text = town(("Timestep  0:05", "Timestep  1:00"), ("Duration  48:00", "Duration  8:00")).read_text()
    text = text[: text.index("[CONTROLS]")] + text[text.index("[ENERGY]") :]
    asked_kw, bills = np.array([0, 0, 50, 20, 0, 0, 0, 10]), []
    for states in itertools.product(["OPEN", "CLOSED"], repeat=8):
        controls = "".join(f"LINK Lift {state} AT TIME {hour}\n" for hour, state in enumerate(states))
        (tmp_path / "trial.inp").write_text(text.replace("[ENERGY]", f"[CONTROLS]\n{controls}[ENERGY]"))
        plain = replay(tmp_path / "trial.inp")
        if plain.level_m.min() > 2.5 and plain.level_m[-1, 0] >= 3.5:
            kw = np.bincount(plain.time_s[:-1] // 3600, plain.step_kwh[:, 0])
            cut_kw = np.clip(40 - kw[4:6], 0, 30)
            energy = prices @ (np.maximum(kw - asked_kw, 0) + 2 * np.maximum(0.8 * asked_kw - kw, 0))
            bills.append(energy + 0.3 * kw[1] + (0.2 * (30 - cut_kw) - 0.1 * cut_kw).sum())
    assert found == pytest.approx(min(bills), rel=1e-5)


def test_a_warm_up_gives_the_history_that_the_same_weeks_give_as_a_run(run, town):
    events = [{"start": "2025-01-15T09:00", "end": "2025-01-15T15:00"}]
    result = run({"market.history": "warm-up"}, baseline="5-in-5", events=events)
    week = cosim.run(town(("Timestep  0:05", "Timestep  1:00")), {"start": "2025-01-08", "duration": "7d"})
    usual_kw = week.data["power_kw"].values.reshape(7, 24)[[0, 1, 2, 5, 6], 9:15].mean(axis=0)
    assert usual_kw.any()
    np.testing.assert_allclose(result.data["contract_baseline_kw"][9:15, 0], usual_kw)
    assert "The baselines' history is simulated: 7 days under `rules`." in result.summary["notices"]


@pytest.mark.parametrize(
    ("text", "asked_kw"),
    [
        ("start,end\n2025-01-15 17:00,2025-01-15 19:00\n", [30, 30]),
        ("Datum;von;bis;Leistung [MW]\n14.01.2025;17:00;19:00;0,01\n15.01.2025;17:00;19:00;0,02\n", [20, 20]),
        ("time,kW\n2025-01-15 16:00,0\n2025-01-15 17:00,12\n2025-01-15 18:00,99\n2025-01-15 19:00,0\n", [12, 30]),
    ],
)
def test_events_come_from_a_file(run, tmp_path, text, asked_kw):
    (tmp_path / "events.csv").write_text(text)
    assert run(events=tmp_path / "events.csv").data["reduction_kw"].values.tolist() == [0] * 17 + asked_kw + [0] * 5


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"start": "2024-12-30", "duration": "17d", "market.contracts.peak.baseline.days": 20}, "history: .* has 15"),
        ({"market.contracts.peak.events": "grid"}, "peak.events: only a power flow can raise events"),
        ({"market.contracts.peak.capacity_kw": "auto"}, "only an absorb contract can be `auto`"),
        ({"market.contracts.peak.baseline": "best"}, "write 'best' as 10-in-10"),
        ({"market.contracts.peak.kind": "shed"}, "absorb or reduce"),
        ({"market.contracts.peak.notice": 2}, "did you mean notice_h"),
        ({"market.prices": [{"months": "jun-sep", "price": 0.1}]}, "no entry covers Wednesday 2025-01-15"),
    ],
)
def test_a_contract_that_cannot_be_used_is_refused_by_its_key(run, overrides, message):
    with pytest.raises(cosim.InputError, match=message):
        run(overrides)


def test_emissions_follow_the_intensity_and_credit_the_curtailment_avoided(run, tmp_path):
    (tmp_path / "co2.csv").write_text("time,gCO2/kWh\n2025-01-15 00:00,100\n2025-01-15 12:00,400\n")
    (tmp_path / "cut.csv").write_text("time,kW\n2025-01-15 00:00,0\n2025-01-15 12:00,10\n")
    result = run({"market.emission_intensity": tmp_path / "co2.csv", "grid.curtailment": tmp_path / "cut.csv"})
    morning_kw, evening_kw = result.data["power_kw"].values.reshape(2, 12)
    gross_kg = 0.1 * morning_kw.sum() + 0.4 * evening_kw.sum()
    assert result.summary["emissions_kg"] == pytest.approx(gross_kg)
    assert result.summary["emissions_net_kg"] == pytest.approx(gross_kg - 0.4 * np.minimum(evening_kw, 10).sum())


def test_the_grid_calls_an_event_where_runpp_finds_its_voltage_too_low():
    import pandapower as pp
    import pandapower.networks

    from scenarios import bundled

    overrides = {"water.scheduler": "rules", "market.contracts.evening": {"expected_kw": 150, "baseline": "1-in-1"}}
    result = cosim.run("evening-peak", overrides | {"grid.power_factor": 1, "duration": "48h"})
    net, factors = (
        pandapower.networks.case33bw(),
        pd.read_csv(bundled()["evening-peak"].with_name("evening-peak-load.csv")),
    )
    pumps, low = pp.create_load(net, 17, 0.15), []
    for slot in (*range(16, 21), *range(40, 45)):
        net.load.loc[net.load.index != pumps, "scaling"] = factors.iloc[slot, 1]
        pp.runpp(net, numba=False)
        low += [slot] * bool(net.res_bus.vm_pu.min() < 0.915)
    assert 0 < len(low) < 10
    assert np.flatnonzero(result.data["reduction_kw"].values).tolist() == low


@pytest.fixture
def windy(town, tmp_path):
    """Three days with a surplus far longer than the tower can take."""
    times = pd.date_range("2025-01-15", periods=72, freq="h")
    surplus_kw = 200 * ((times.hour >= 4) & (times.hour < 22))
    pd.DataFrame({"time": times, "kW": surplus_kw}).to_csv(tmp_path / "surplus.csv", index=False)
    scenario = {
        "duration": "72h",
        "water": {"network": town(("Timestep  0:05", "Timestep  1:00")), "scheduler": QUICK},
        "grid": {"signal": tmp_path / "surplus.csv"},
        "market": {"prices": 0.2, "contract": {"capacity_kw": "auto"}},
    }
    return lambda overrides=None: cosim.run(scenario, overrides)


def test_offers_are_delivered_and_beat_a_fixed_capacity(windy):
    noisy = {"forecast.demand.noise": 0.1}
    offered = windy(noisy)
    data, summary = offered.data, offered.summary
    called = data["signal_kw"].values > 0
    assert called.sum() > 20
    assert (data["power_kw"] >= data["signal_kw"]).values[called].mean() >= 0.9
    assert summary["violations"] == 0
    assert summary["net_cost"] < min(windy({"market.contract.capacity_kw": kw}).summary["net_cost"] for kw in (20, 44))
    under_rules_kw = data["rules_pump_power_kw"].sum("pump")
    np.testing.assert_allclose(data["rules_net_cost"], 0.2 * abs(under_rules_kw - data["signal_kw"]))


def test_an_offer_does_not_change_with_what_happens_after_its_gate(windy):
    surge = {"events": [{"kind": "demand-surge", "factor": 1.6, "start": "13h", "duration": "20h"}]}
    quicker = {"duration": "60h", "water.scheduler.effort": 0.01}
    calm_kw, struck_kw = (windy(quicker | each).data["contract_capacity_kw"].values[:, 0] for each in ({}, surge))
    np.testing.assert_array_equal(calm_kw[:48], struck_kw[:48])
    assert (calm_kw[48:] != struck_kw[48:]).any()


def test_offers_that_a_scheduler_misses_are_said_to_be_missed(windy):
    notices = windy({"water.scheduler": "rules", "duration": "7h", "water.limits.final_level_m": {"Tower": 5}}).summary[
        "notices"
    ]
    assert any("short of the confidence of 90%" in notice for notice in notices)


def test_a_warm_up_repeats_prices_that_cover_only_the_run(run, tmp_path):
    (tmp_path / "prices.csv").write_text("time,EUR/kWh\n2025-01-15 00:00,0.1\n2025-01-15 12:00,0.3\n")
    summary = run({"market.history": "warm-up", "market.prices": tmp_path / "prices.csv"}, baseline="1-in-1").summary
    assert any("runs on their repeats" in notice for notice in summary["notices"])
