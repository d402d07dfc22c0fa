import contextlib
import io
import struct
import zlib

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from grid.errors import GridInputError
from grid.files.matlab_binary import read_case_binary
from grid.files.matlab_text import read_case_text
from grid.loading import load_grid
from grid.outages import LineOutage
from tests.grid.feeders import operator

BUS = np.array([
    [10, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    [40, 1, 2, 0.5, 0.1, 0.4, 1, 1, 0, 20, 1, 1.1, 0.9],
    [20, 1, 1, 0.2, 0, 0, 1, 1, 0, 20, 1, 1.05, 0.9],
    [30, 2, 0.5, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
    [50, 1, -0.3, 0, 0, 0, 1, 1, 0, 0.4, 1, 1.2, 0.9],
])  # fmt: skip
GEN = np.array([
    [10, 0, 0, 9, -9, 1.02, 10, 1, 50, 0],
    [20, 6, 0, 0, 0, 1, 10, 1, 6, 0],
    [30, 1, 0, 9, -9, 1.01, 10, 1, 1, 0],
])  # fmt: skip
# The first transformer has its tap on the low side, a phase shift and charging. The second has no ratio.
BRANCH = np.array([
    [40, 10, 0.002, 0.04, 0.01, 25, 0, 0, 0.98, 3, 1],
    [40, 20, 0.12, 0.05, 0.001, 10, 0, 0, 0, 0, 1],
    [40, 30, 0.05, 0.05, 0, 0, 0, 0, 0, 0, 1],
    [20, 30, 0.05, 0.05, 0, 0, 0, 0, 0, 0, 0],
    [30, 50, 0.2, 0.9, 0, 1, 0, 0, 0, 0, 1],
])  # fmt: skip
MPC = {"version": "2", "baseMVA": 10.0, "bus": BUS, "gen": GEN, "branch": BRANCH}
NAMES = ["Süd 100%", "it's", "wind; park]", "mill", "farm"]


def matrix(name, values):
    rows = "".join("\t" + "\t".join(f"{value:g}" for value in row) + ";\n" for row in values)
    return f"mpc.{name} = [ % it's {name}\n{rows}];\n"


TEXT = (
    "function mpc = five\n%{\nmpc.baseMVA = 1 [\n%}\nmpc.version = '2';\nmpc.baseMVA = 10;\n"
    + "".join(matrix(name, MPC[name]) for name in ("bus", "gen", "branch"))
    + "mpc.bus_name = {\n" + "".join("'" + name.replace("'", "''") + "';\n" for name in NAMES) + "};\n"
)  # fmt: skip


def mat(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


@pytest.fixture
def load(tmp_path):
    def loaded(content, name="five.m"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_grid(str(tmp_path / name))[0]

    return loaded


def test_the_solution_satisfies_matpowers_own_branch_model(load):
    net = load(TEXT)
    pp.runpp(net, numba=False)
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_dict()
    left = {n: pd + 1j * qd + abs(voltage[n]) ** 2 * (gs - 1j * bs) for n, _, pd, qd, gs, bs in BUS[:, :6]}
    for start, end, r, x, b, *_, ratio, angle, status in BRANCH:
        inner, outer = voltage[start] / (ratio or 1) / np.exp(1j * np.radians(angle)), voltage[end]
        for bus, here, there in ((start, inner, outer), (end, outer, inner)):
            left[bus] += status * 10 * here * np.conj((here - there) / (r + 1j * x) + 0.5j * b * here)
    np.testing.assert_allclose([left[40], left[20], left[50], left[30].real], [0, 6, 0, 1], atol=1e-6)
    np.testing.assert_allclose([abs(voltage[10]), abs(voltage[30])], [1.02, 1.01])


def test_buses_generators_and_branches_keep_the_numbers_of_the_case(load):
    net = load(TEXT)
    grid = operator(net, {"P": 20})
    assert grid.slow_because is None
    assert grid.outlook(0).without_pumps.renewable_kw == 6300  # at the bus of type 1, and the negative load
    assert grid.outlook(0).surplus_kw > 0
    assert operator(net, {"P": 20}, curtailable=[2, "gen 3"]).outlook(0).without_pumps.renewable_kw == 7000
    assert operator(net, {"P": 20}, outages=[LineOutage(2, 0, 1)]).unsupplied_pumps(0) == ("P",)


def test_the_fuel_says_which_generators_are_renewable(load):
    net = load(TEXT + "mpc.genfuel = {'coal'; 'ng'; 'wind'};")
    assert operator(net, {"P": 20}).outlook(0).without_pumps.renewable_kw == 1300


def test_a_branch_without_reactance_is_solved(load):
    state = operator(load(TEXT.replace("0.12\t0.05", "0.12\t0")), {"P": 20}).outlook(0).without_pumps
    assert state.curtailed_kw > 0


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (TEXT.replace("\n", "\r\n").encode("utf-8-sig"), "five.m"),
        (TEXT.replace("\n", "\r").encode("cp1252"), "five.txt"),
        (TEXT.encode("utf-16"), "five.M"),
        (mat({"mpc": MPC | {"bus_name": np.array(NAMES, dtype=object)}}, do_compression=True), "five.mat"),
    ],
    ids=["bom-crlf", "cp1252-cr", "utf-16", "mat"],
)
def test_a_case_is_the_same_however_it_is_saved(load, content, name):
    net = load(content, name)
    assert net.bus["name"].to_dict() == dict(zip(BUS[:, 0], NAMES, strict=True))
    assert net.line["r_ohm_per_km"].to_dict() == pytest.approx({2: 4.8, 3: 2.0, 4: 2.0})


@pytest.mark.parametrize(
    "case",
    [
        lambda: read_case_text(TEXT.replace("mpc.", "").replace("function mpc", "function [baseMVA, bus]")),
        lambda: read_case_text(TEXT.replace("mpc", "grid").replace(";\n\t", "\n").replace("\t", " ")),
        lambda: read_case_text(TEXT.replace("\t110\t", ", ... kV\n 220/2,") + "if 0\nmpc.bus = f(1);\nend\nend"),
        lambda: read_case_binary(mat(MPC)),
        lambda: read_case_binary(mat({"other": np.eye(2), "five": MPC | {"order": {"deep": [1]}}})),
    ],
)
def test_other_layouts_give_the_same_matrices(case):
    found = case()
    for name in ("bus", "gen", "branch"):
        np.testing.assert_array_equal(found[name], MPC[name])


def test_the_unit_conversions_of_distribution_cases_are_followed():
    case = read_case_text(
        TEXT
        + """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, ...
              GS, BS] = idx_bus;
        Vbase = mpc.bus(2, BASE_KV) * 1e3;  Sbase = mpc.baseMVA * 1e6;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
        mpc.bus(:, QD) = mpc.bus(:, PD) .* sin(acos(0.8));"""
    )
    np.testing.assert_allclose(case["branch"][:, 2:4], BRANCH[:, 2:4] / 40)
    np.testing.assert_allclose(case["bus"][:, 3], 0.6 * BUS[:, 2])


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch ran')",
        "x = __import__('os').system('touch ran');",
        "x = mpc.bus.__class__;",
        "mpc = loadcase('case9');",
        "mpc.bus(99, 1) = 1;",
        "x = mpc.bus * mpc.bus;",
        "x = 2^3^2;",
        "x = True;",
        "for k = 1:3",
        "x = " + "-" * 900 + "f;",
    ],
)
def test_code_is_refused_with_its_line(statement):
    with pytest.raises(GridInputError, match=f"line {TEXT.count(chr(10)) + 1}: cannot follow"):
        read_case_text(TEXT + statement)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("\t110\t", "\t"), "line 9: this row has 13 numbers, and the first has 12"),
        (TEXT.replace("\t110\t", "\tkV\t"), "line 8: 'kV' is not a number"),
        (TEXT.replace("\t110\t", "\tNaN\t"), "row 1 of bus: column 10 is nan"),
        (TEXT[:200], "never closed"),
        (TEXT.replace("\t30\t50\t", "\t30\t51\t"), "row 5 of branch: there is no bus"),
        (TEXT.replace("\t50\t1\t-", "\t40\t1\t-"), "row 5 of bus: an earlier bus has the same number"),
        (TEXT.replace("\t50\t1\t-", "\t1e12\t1\t-"), "up to 10,000,000"),
        (TEXT + "mpc.gen(:, GEN_STATUS) = 0;", "no generator in service"),
        (TEXT + "x = 1;" * 20_000, "the limit"),
        ("", "no bus matrix"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_faulty_case_names_its_fault(load, text, message):
    with pytest.raises(GridInputError, match=message):
        load(text)


def test_a_mat_file_that_unpacks_past_the_limit_is_refused():
    packer = zlib.compressobj(1)
    packed = b"".join(packer.compress(bytes(10**6)) for _ in range(101)) + packer.flush()
    with pytest.raises(GridInputError, match="unpacked, it is larger than 100 MB"):
        read_case_binary(mat({})[:128] + struct.pack("<II", 15, len(packed)) + packed)


def test_a_mat_file_in_hdf5_gets_advice():
    with pytest.raises(GridInputError, match="option -v7"):
        read_case_binary(b"MATLAB 7.3".ljust(124) + b"\0\2IM")


@given(st.lists(st.tuples(st.integers(0, 10_000), st.sampled_from(b"\0\1\x0e\xff[]();'=%.:^\n e-")), max_size=6))
def test_damage_raises_no_other_error(changes):
    text, binary = bytearray(TEXT.encode()), bytearray(mat({"mpc": MPC}))
    for place, byte in changes:
        text[place % len(text)] = binary[place % len(binary)] = byte
    for read, content in ((read_case_text, text.decode("latin-1")), (read_case_binary, bytes(binary))):
        with contextlib.suppress(GridInputError):
            assert isinstance(read(content), dict)
