"""Sections 2 and 3 of Ćurić et al., against its tables."""

import pytest

from scenarios import bundled
from water.schedulers.wellfield.well_table import read_table
from water.schedulers.wellfield.wells import Characteristic, TJunction, fit_characteristic, flow_range_m3s

BAR = 1e5
TABLE_3 = [(3.1, 2.9998547494), (3.3, 2.9999191259), (3.5, 2.9999379925), (4.0, 2.9999565840), (5.0, 2.9999695054)]
TABLE_4 = [
    (50, 5, 2.9999746553),
    (50, 15, 2.9999218052),
    (100, 5, 2.9998986291),
    (100, 15, 2.9996872974),
    (10, 20, 2.9999957641),
]
CASES = [(p2, 50, 12, p3) for p2, p3 in TABLE_3] + [(3.5, *row) for row in TABLE_4]


@pytest.mark.parametrize(("p2", "q1", "q2", "p3"), CASES)
def test_the_t_junction_gives_tables_3_and_4(p2, q1, q2, p3):
    assert TJunction().outlet_pa(3 * BAR, p2 * BAR, q1 / 1000, q2 / 1000) / BAR == pytest.approx(p3, abs=2e-10)


@pytest.mark.parametrize(("p2", "q1", "q2", "p3"), CASES)
def test_as_printed_the_t_junction_loses_less_than_the_tables_say(p2, q1, q2, p3):
    printed = TJunction(elbow_factor=1).outlet_pa(3 * BAR, p2 * BAR, q1 / 1000, q2 / 1000) / BAR
    assert p3 + 1e-6 < printed < 3


def test_the_fit_of_table_1_gives_the_flows_of_b36_in_table_2():
    flows_lps = [25.61, 24.57, 23.33, 22.08, 20.54, 18.95, 17.20, 15.05, 11.63, 8.40]
    curve = fit_characteristic([flow / 1000 for flow in flows_lps], range(0, 100, 10))
    assert flow_range_m3s(curve, (20, 25), 30) == pytest.approx((0.0180719, 0.0189435), abs=1e-5)


@pytest.mark.parametrize(
    ("curve", "head_m", "flow"),
    [((-1, 0, 25), 9, 4), ((-1, 2, 3), 3, 2), ((0, -2, 10), 4, 3), ((-1, -1, 6), 0, 2), ((-1, 2, 3), 5, 0)],
)
def test_the_flow_is_on_the_falling_branch_or_zero(curve, head_m, flow):
    assert Characteristic(*curve).flow_m3s(head_m) == pytest.approx(flow)


def test_the_bundled_wells_are_those_of_table_2():
    entries = read_table(bundled()["wells32"].with_suffix(".csv"), 30).entries
    wells = {entry.well.id: entry.well for entry in entries}
    assert len(wells) == 32
    assert sum(well.flow_m3s for well in wells.values()) == pytest.approx(0.36117, abs=1e-5)
    assert sum(well.power_kw for well in wells.values()) == pytest.approx(365.2)
    assert [wells[name].flow_m3s for name in ("B1", "B36")] == pytest.approx([0.0064906, 0.0185077], abs=1e-7)
