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
