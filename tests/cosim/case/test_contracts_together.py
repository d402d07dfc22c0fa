"""Where contracts meet each other, a month's end, odd slots and a run that stops."""

import itertools

import numpy as np
import pandas as pd
import pytest

import cosim
from benchmarks.plain_epanet import replay
from cosim.runs.runner import run_with_progress
from water.inp.reader import load_network
from water.network.limits import stated_limits
from water.network.timeline import Timeline
from water.planning.actuators import find_actuators
from water.planning.protocol import Context
from water.schedulers.lookahead.options import LookaheadOptions
from water.schedulers.lookahead.problem import ProblemBuilder
from water.settings import WaterSettings

HOURLY = ("Timestep  0:05", "Timestep  1:00")
QUICK = {"name": "lookahead", "effort": 0.02}
CUT = {"kind": "reduce", "capacity_kw": 30, "events": [{"start": "2025-01-15T02:00", "end": "2025-01-15T04:00"}]}


@pytest.fixture
def scenario(town, tmp_path):
    """The town for six hours, after three weeks in which its meter read 40 kW."""
    times = pd.date_range("2024-12-25", "2025-01-16", freq="h")
    pd.DataFrame({"time": times, "power [kW]": 40}).to_csv(tmp_path / "steady.csv", index=False)
    market = {"prices": 0.2, "history": tmp_path / "steady.csv"}
    return {"start": "2025-01-15", "duration": "6h", "water": {"network": town(HOURLY)}, "market": market}


def test_lookahead_keeps_its_pumping_in_one_month_where_two_would_each_charge_for_it(scenario, town, tmp_path):
    prices = np.array([0.3, 0.1, 0.3, 0.3, 0.1, 0.32])
    overrides = {
        "start": "2025-01-31T21:00",
        "water.scheduler": QUICK,
        "water.limits": {"final_level_m": "initial", "pressure_min_m": 0},
        "market.prices": {f"{(21 + k) % 24}:00": price for k, price in enumerate(prices.tolist())},
        "market.demand_charge_per_kw": 1,
    }
    result = cosim.run(scenario, overrides)

    text, bills = town(HOURLY, ("Duration  48:00", "Duration  6:00\nPattern Start 21:00")).read_text(), []
    text = text[: text.index("[CONTROLS]")] + text[text.index("[ENERGY]") :]
    for states in itertools.product(["OPEN", "CLOSED"], repeat=6):
        controls = "".join(f"LINK Lift {state} AT TIME {hour}\n" for hour, state in enumerate(states))
        (tmp_path / "trial.inp").write_text(text.replace("[ENERGY]", f"[CONTROLS]\n{controls}[ENERGY]"))
        plain = replay(tmp_path / "trial.inp")
        if plain.level_m[-1, 0] >= plain.level_m[0, 0]:
            kw = np.bincount(plain.time_s[:-1] // 3600, plain.step_kwh[:, 0])
            bills.append(kw @ prices + kw[:3].max() + kw[3:].max())
    assert result.summary["net_cost"] == pytest.approx(min(bills), rel=1e-3)


def test_an_offer_leaves_out_what_the_contract_before_it_takes(scenario, tmp_path):
    (tmp_path / "wind.csv").write_text("time,signal_kw\n" + "".join(f"2025-01-15 0{k}:00,500\n" for k in range(6)))
    contracts = {"firm": {"capacity_kw": 20}, "rest": {"capacity_kw": "auto"}}
    overrides = {"water.scheduler": QUICK, "grid.signal": tmp_path / "wind.csv", "market.contracts": contracts}
    rest = cosim.run(scenario, overrides).summary["contracts"]["rest"]
    assert rest["delivered_kwh"] > 0
    assert rest["met_share"] == 1


def test_contracts_that_cannot_work_as_written_say_so(scenario):
    window = {"start": "00:30", "end": "05:00"}
    far = {"start": "2100-01-01T00:00", "end": "2100-01-02T00:00"}
    contracts = {
        "first": CUT | {"window": window, "events": [*CUT["events"], far]},
        "second": CUT,
        "summer": {"capacity_kw": 5, "window": window | {"months": "jun"}},
    }
    notices = "\n".join(cosim.run(scenario, {"market.contracts": contracts}).summary["notices"])
    assert "first.window: 0.5 h of it fill no whole slot" in notices
    assert "summer.window: it is never open" in notices
    assert "In 2 of its 2 called slot(s), second asks for a larger cut" in notices  # 40 - 30 leaves 10 of its 30 kW
    assert "first asks" not in notices


def test_a_run_that_stops_inside_an_event_states_the_part_that_was_settled(scenario):
    def stop(name, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        run_with_progress(scenario, {"market.contract": CUT}, stop)
    statement = stopped.value.partial.summary["contracts"]["reduce"]
    assert [(each["end"], each["target_kwh"]) for each in statement["events"]] == [("2025-01-15T03:00:00+00:00", 30)]


def test_periods_begin_on_the_hour_in_a_run_that_does_not(town):
    settings = WaterSettings(network=str(town()))
    network = load_network(settings)
    context = Context(network, Timeline(600, 144, 10 * 3600 + 1200), stated_limits(network, settings.limits))
    framing = ProblemBuilder(context, LookaheadOptions(), find_actuators(network, 2, {}), periods_max=24)
    assert [slot for slot in range(12) if framing.begins_period(slot)] == [4, 10]
