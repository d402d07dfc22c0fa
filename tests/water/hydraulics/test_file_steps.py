"""Under `rules`, slots that end within EPANET's own steps must not change what it computes."""

import numpy as np
import pytest

import cosim
from benchmarks.plain_epanet import replay


@pytest.mark.parametrize(
    "times",
    [
        "Hydraulic Timestep 1:00\nPattern Start 1:00\nReport Timestep 12:00",
        "Hydraulic Timestep 1:00\nPattern Timestep 1:10\nReport Timestep 6:00\nDuration 47:50",
        "Hydraulic Timestep 0:45\nPattern Timestep 0:50\nDuration 24:00",
        "Hydraulic Timestep 1:00\nPattern Timestep 3:00\nReport Timestep 24:00",
    ],
)
def test_rules_gives_plain_epanets_energy_and_levels_at_the_default_slot(town, times):
    network = town(("[REPORT]", f"{times}\n[REPORT]"))
    result, plain = cosim.run(network), replay(network)
    assert result.summary["energy_kwh"] == pytest.approx(plain.step_kwh.sum(), rel=1e-6)
    ends_s = (1 + np.arange(result.summary["slots"])) * result.summary["slot_s"]
    np.testing.assert_allclose(result.data["tank_level_end_m"], plain.level_at(ends_s), atol=1e-4)


def odd_times(duration, hydraulic, pattern, pattern_start, report):
    times = (
        f"Duration {duration}\nHydraulic Timestep {hydraulic}\nPattern Timestep {pattern}\n"
        f"Pattern Start {pattern_start}\nReport Timestep {report}"
    )
    return "[REPORT]", f"{times}\n[REPORT]"


@pytest.mark.parametrize(
    "times",
    [
        ("19:45", "2:00", "2:00", "1:00", "24:00"),
        ("24:00", "2:00", "3:00", "1:00", "7:00"),
        ("36:30", "2:00", "3:00", "1:00", "24:00"),
        ("19:45", "0:45", "3:00", "0:00", "7:00"),
    ],
)
def test_a_duration_that_falls_within_a_step_ends_where_plain_epanet_does(town, assert_replays, times):
    network = town(odd_times(*times))
    result = cosim.run(network)
    assert result.summary["energy_kwh"] == pytest.approx(replay(network).step_kwh.sum(), rel=0.005)
    assert_replays(result)


def test_a_stated_duration_gets_its_share_of_epanets_last_step(town, assert_replays):
    network = town(odd_times("24:00", "2:00", "3:00", "1:00", "7:00"))
    result, plain = cosim.run(network, {"duration": "24h"}), replay(network)
    assert plain.time_s[-1] == 25 * 3600
    by_then_kwh = np.interp(24 * 3600, plain.time_s[1:], plain.step_kwh.cumsum())
    assert result.summary["energy_kwh"] == pytest.approx(by_then_kwh, rel=1e-6)
    assert assert_replays(result).time_s[-1] == 24 * 3600
