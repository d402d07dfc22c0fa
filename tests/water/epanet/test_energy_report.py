"""EPANET's energy report reads a step's power at its end, after the rules have acted and the tanks have moved."""

import re

import numpy as np
import pytest
from wntr.epanet.toolkit import ENepanet

import cosim
from benchmarks.plain_epanet import replay

PRICE = np.array([0.1] * 7 + [0.3] * 15 + [0.1] * 2)


def reported_cost(path):
    engine, report = ENepanet(), path.with_suffix(".rpt")
    engine.ENopen(str(path), str(report), str(path.with_suffix(".out")))
    engine.ENsolveH()
    engine.ENsolveQ()
    engine.ENreport()
    engine.ENclose()
    return float(re.search(r"Total Cost:\s+(\S+)", report.read_text())[1])


@pytest.fixture
def copied(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def copy(name, step="1:00"):
        text = (data / "networks" / name).read_text().replace("[TIMES]", f"[TIMES]\n Hydraulic Timestep {step}")
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return copy


def step_costs(plain):
    return plain.step_kwh[:, 0] * PRICE[plain.time_s[:-1] // 3600]


def test_the_report_leaves_out_the_step_that_a_rule_ends_by_stopping_the_pump(copied):
    path = copied("report-rules.inp")
    plain = replay(path)
    assert cosim.run(path).summary["energy_cost"] == pytest.approx(step_costs(plain).sum())
    assert step_costs(plain)[plain.running[1:, 0]].sum() == pytest.approx(reported_cost(path), abs=0.005)


def test_the_report_lifts_a_steps_water_to_the_tanks_level_at_its_end(copied):
    path = copied("report-pump-into-tank.inp")
    plain = replay(path)
    lift_m = 5 + plain.level_m[:, 0]
    assert cosim.run(path).summary["energy_cost"] == pytest.approx(step_costs(plain).sum())
    assert step_costs(plain) @ (lift_m[1:] / lift_m[:-1]) == pytest.approx(reported_cost(path), abs=0.005)


@pytest.mark.parametrize("name", ["report-rules.inp", "report-pump-into-tank.inp"])
def test_the_report_comes_close_at_short_steps(copied, name):
    path = copied(name, "0:01")
    assert cosim.run(path).summary["energy_cost"] == pytest.approx(reported_cost(path), rel=0.005)
