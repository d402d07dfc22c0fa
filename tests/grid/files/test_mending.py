"""Grids that a balanced power flow cannot take as they are, and formats that are not read."""

import warnings

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import SplineCharacteristic

import cosim
from cosim.check.input_files import checked
from grid.loading import load_grid
from tests.grid.feeders import FAR, two_feeders
from tests.grid.files.test_pandapower_files import workbook
from tests.utilities import TOWN


def said_of(path):
    return " ".join(line for section in checked(str(path), {}) for line in section.lines)


def unbalanced():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0, s_sc_max_mva=10, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero_sequence = {"r0_ohm_per_km": 1.2, "x0_ohm_per_km": 0.32, "c0_nf_per_km": 0}
    pp.create_line_from_parameters(net, 0, 1, 0.3, 0.3, 0.08, 0, 0.25, **zero_sequence)
    pp.create_load(net, 1, 0.01)
    pp.create_asymmetric_load(net, 1, p_a_mw=0.03)
    pp.create_asymmetric_sgen(net, 1, p_b_mw=0.012)
    return net


def test_asymmetric_elements_count_and_follow_profiles_and_the_worst_phase_is_told(tmp_path):
    pp.to_json(unbalanced(), str(tmp_path / "grid.json"))
    said = said_of(tmp_path / "grid.json")
    assert "2 loads of 40 kW; 1 generator, of which 1 renewable with 12 kW" in said and "0.869 pu (phase a" in said
    (tmp_path / "half.csv").write_text("time,factor\n2025-06-01 00:00,0.5\n2025-06-01 01:00,0.5\n")
    grid = {
        "network": str(tmp_path / "grid.json"),
        "pumps": {"Lift": 0},
        "profiles": {"load": str(tmp_path / "half.csv")},
    }
    result = cosim.run({"duration": "1h", "water": {"network": str(TOWN)}, "grid": grid})
    halved = unbalanced()
    halved.load["scaling"] = halved.asymmetric_load["scaling"] = 0.5
    pp.runpp(halved, numba=False)
    assert result.summary["vm_min_pu"] == pytest.approx(halved.res_bus["vm_pu"].min(), abs=1e-6)


@pytest.mark.parametrize(
    ("save", "name"), [(lambda net: pp.to_json(net).encode(), "grid.json"), (workbook, "grid.xlsx")]
)
def test_an_impedance_that_follows_the_tap_gives_the_voltage_of_runpp(tmp_path, save, name):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=1)
    pp.create_load(net, 1, 0.3, 0.1)
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "id_characteristic_table"], errors="ignore")
    SplineCharacteristic(net, [0, 1, 2], [1, 1, 1])
    net.trafo["tap_dependent_impedance"] = True
    net.trafo["vk_percent_characteristic"] = SplineCharacteristic(net, [-2, 0, 2], [5, 6, 8]).index
    (tmp_path / name).write_bytes(save(net))
    with warnings.catch_warnings(action="ignore"):
        pp.runpp(net, numba=False)
    assert f"{net.res_bus['vm_pu'].min():.4f}" == "0.9452"
    assert "Voltages run from 0.9452 to" in said_of(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pandapower-1.5.json", ["1 load of 2,000 kW", "from 0.9893 to"]),
        ("tiny-impedance.m", ["from 0.9836 to", "losses are 52.7 kW", "the impedance of line 1 is next to zero"]),
    ],
)
def test_the_fields_grids_have_their_known_figures(data, name, expected):
    said = said_of(data / "grids" / name)
    assert [each for each in expected if each not in said] == []


def test_a_line_with_no_impedance_joins_its_buses_and_an_unknown_table_is_named(tmp_path):
    net, joined = two_feeders(), two_feeders()
    net.line.loc[1, ["r_ohm_per_km", "x_ohm_per_km"]] = 0.0
    net["heat_pump"] = pd.DataFrame({"bus": [FAR], "p_mw": [0.1]})
    pp.to_json(net, str(tmp_path / "grid.json"))
    loaded, _, notices = load_grid(str(tmp_path / "grid.json"))
    joined.sgen.loc[0, "bus"] = 1
    for each in (loaded, joined):
        pp.runpp(each, numba=False)
    assert loaded.res_bus["vm_pu"].tolist() == pytest.approx(joined.res_bus["vm_pu"].tolist(), abs=1e-6)
    assert "grid.json: the heat_pump table is not used." in notices


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("case.raw", b"0, 100.00, 33, 0, 1, 60.00\n", "PSS/E RAW file.*psse2mpc"),
        ("case.txt", b" 1,'A', 138.0\n0 / END OF BUS DATA, BEGIN LOAD DATA\n", "PSS/E RAW file"),
        ("project.pfd", b"\x01\x02\xff", "PowerFactory file.*CGMES"),
        ("export.txt", "$$General;ID(a:40);Descr(a:40)\n".encode("utf-16"), "PowerFactory file"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(cosim.InputError, match=message):
        said_of(tmp_path / name)
