"""OpenDSS feeders. Expected voltages are OpenDSS's own, from the untouched script."""

import json
import subprocess
from contextlib import chdir, suppress

import numpy as np
import pandapower as pp
import pytest
from dss import DSS
from hypothesis import given
from hypothesis import strategies as st

from grid.errors import GridInputError
from grid.files.opendss import conversion, reader
from grid.files.opendss.syntax import parameters
from grid.files.reader import files_of_grid
from grid.loading import load_grid
from water.text_files import decode

SOURCE = "New Circuit.demo basekv=11 pu=1.03 bus1=src mvasc3=80 mvasc1=60\n"
TRUNK = "New Line.trunk src mid r1=0.3 x1=0.35 r0=0.3 x0=0.35 length=4 units=km\nNew Load.town 3 mid 11 900 0.95\n"
BASES = "Set VoltageBases=[33 11 0.4 0.208]\ncalcv\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Converts in this process, which is quicker."""

    def in_this_process(command, cwd, **options):
        with chdir(cwd):
            conversion.answer()
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(reader.subprocess, "run", in_this_process)

    def loaded(text, **others):
        for name, content in {"Master.dss": text, **others}.items():
            (tmp_path / "feeder" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "feeder" / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        net, _, notices = load_grid(str(tmp_path / "feeder" / "Master.dss"), lambda raw: decode(raw).encoding)
        pp.runpp(net, numba=False)
        return net, " ".join(notices)

    return loaded


def opendss_pu(text):
    """By bus, the mean over its phases."""
    engine = DSS.NewContext()
    engine.Text.Commands(f"{text}\nsolve")
    circuit, found = engine.ActiveCircuit, {}
    for name in circuit.AllBusNames:
        circuit.SetActiveBus(name)
        found[name] = np.mean(circuit.ActiveBus.puVmagAngle[::2])
    return found


def test_the_fields_feeder_has_its_load_though_it_sets_no_voltage_bases(data):
    net, _, notices = load_grid(str(data / "grids" / "feeder.dss"))
    assert (net.load["p_mw"].sum(), set(net.bus["vn_kv"].round(6))) == (pytest.approx(0.3), {11})
    assert "OpenDSS's phases run from 0.9993 pu, at bus b1" in notices[0]


@pytest.mark.parametrize(
    ("more", "tolerance_pu"),
    [
        (
            "New PVSystem.roof bus1=mid kv=11 pmpp=2000 kva=2200 irradiance=0.8\nNew Generator.g bus1=mid kv=11 kw=500",
            1e-4,
        ),
        ("New Capacitor.c bus1=mid kv=12 kvar=600\nNew Reactor.r bus1=mid kv=11 kvar=100\nSet loadmult=1.5", 1e-4),
        ("Load.town.model=2\nNew Storage.s bus1=mid kv=11 kwrated=300 kva=300 %stored=50 state=charging", 1e-4),
        (
            "New Transformer.t buses=[mid lv] kvs=[11 .433] kvas=[500 500] xhl=4 %noloadloss=1\n"
            "New Load.l 3 lv .433 300",
            3e-4,
        ),
        ("New Line.tie src mid length=1\nOpen Line.tie 2\nNew Line.s src mid switch=y\nOpen Line.s 2", 1e-4),
        (
            "New Transformer.t windings=3 buses=[mid hv lv] kvs=[11 33 .4] kvas=[900 600 300] xhl=6 xht=9 xlt=5\n"
            "New Load.a 3 hv 33 300\nNew Load.b 3 lv .4 100",
            1e-4,
        ),
        (
            "".join(
                f"New Line.spur{k} mid.{k} end{k}.{k} phases=1 rmatrix=[1] xmatrix=[.4] length=6\n"
                f"New Load.farm{k} 1 end{k}.{k} 6.35 90\n"
                for k in (1, 2, 3)
            ),
            1e-4,
        ),
        (
            "".join(
                f"New Transformer.r{k} phases=1 buses=[mid.{k} out.{k}] kvs=[6.35 6.35] kvas=[2e3 2e3] xhl=.01\n"
                f"~ %loadloss=.01 taps=[1 1.0{2 * k}]\n"
                for k in (1, 2, 3)
            )
            + "New Load.far 3 out 11 200",
            2e-4,
        ),
    ],
)
def test_the_balanced_grid_has_the_mean_voltages_of_opendss(load, more, tolerance_pu):
    text = f"{SOURCE}{TRUNK}{more}\n{BASES}"
    net, _ = load(text)
    own = dict(zip(net.bus["name"], net.res_bus["vm_pu"], strict=True))
    expected = opendss_pu(text)
    assert {bus: own[bus] for bus in expected} == pytest.approx(expected, abs=tolerance_pu)
    assert net.res_trafo["loading_percent"].fillna(0).lt(100).all()


def test_what_is_left_out_or_held_still_is_named(load):
    more = "New Isource.rogue bus1=mid amps=1\nNew Capacitor.c mid\nNew CapControl.k Line.trunk 1 c\n"
    _, notices = load(f"{SOURCE}{TRUNK}{more}{BASES}Solve mode=daily\nShow voltages\n")
    for said in ("left out: isource rogue", "control nothing: 1 capcontrol", "without its mode=daily, show"):
        assert said in notices


def test_redirects_and_data_files_are_found_as_on_windows_and_belong_to_the_grid(load, tmp_path):
    master = f'{SOURCE}Set DataPath="C:\\Users\\Zoë"\nvar @kw=40\nredir Parts\\lines\n{BASES}BusCoords xy.csv\n'
    lines = f"/* old\nNew Line.x\n*/\n{TRUNK}New LoadShape.s npts=2 mult=(file=..\\shape.csv) useactual=y\n"
    lines += "New Load.shop bus1=mid kv=11 ! a comment\n~kw = @kw\nNew Load.home bus1=mid kv=11 kw=1 yearly=s\n"
    others = {
        "parts/LINES.DSS": lines.replace("\n", "\r\n").encode("utf-16"),
        "shape.csv": "5\n7\n",
        "xy.csv": "MID, 3, 4",
    }
    net, _ = load(master.encode("cp1252"), **others, **{"unused.dss": ""})
    assert net.load["p_mw"].tolist() == pytest.approx([0.9, 0.04, 0.007])
    assert json.loads(net.bus["geo"][1])["coordinates"] == [3, 4]
    assert list(files_of_grid(tmp_path / "feeder" / "Master.dss", lambda raw: "cp1252")) == ["Master.dss", *others]


def test_a_script_runs_no_program_and_writes_no_file(load, tmp_path):
    mark = tmp_path / "mark"
    script = f"""\
        DOScmd touch {mark}
        dos touch {mark}
        Set editor=touch DemandInterval=true Log=yes querylog=yes recorder=yes casename={mark}
        New Generator.g bus1=mid kv=11 kw=1 model=1 userm={mark}.so debugtrace=yes
        New LoadShape.s npts=1 mult=(1) action=dblsave
        New Monitor.m Line.trunk 1 0 save
        Solve
        Export voltages {mark}
        Save circuit dir={mark}
        FileEdit {mark}
    """
    _, notices = load(f"{SOURCE}{TRUNK}{BASES}{script}")
    assert "without its doscmd, usermodel, action, export, save, fileedit" in notices
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["Master.dss", "feeder"]


@pytest.mark.parametrize(
    "line",
    [
        "Redirect ../secret.dss",
        "comp {secret}",
        "Redirect link.dss",
        "var @f=..\\secret.dss\nRedirect @f",
        "New LoadShape.s npts=1 mult=(file={secret})",
        "New LoadShape.s npts=1 mult=[s = '../secret.dss']",
        "New LoadShape.s npts=1 csv=../secret.dss",
        "New LoadShape.s 1 1 (1) (0) 1 0 ../secret.dss",
        "Set voltagebases=(file=C:\\secret.dss)",
    ],
)
def test_a_script_reads_nothing_outside_its_folder(load, tmp_path, line):
    (tmp_path / "secret.dss").write_text("1\n")
    (tmp_path / "feeder").mkdir()
    (tmp_path / "feeder" / "link.dss").symlink_to(tmp_path / "secret.dss")
    with pytest.raises(GridInputError, match=r"Master\.dss, line [23]: .* lies outside the grid's folder"):
        load(SOURCE + line.format(secret=tmp_path / "secret.dss"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOURCE + "Redirect Master.dss", "line 2: files redirect to each other"),
        (SOURCE + "Redirect gone.dss", "line 2: there is no file gone.dss"),
        (SOURCE + "New Line.a bus1=src lenght=3", "line 2: a line has no property 'lenght'"),
        (SOURCE + "New Line.a src b linecode=none", "line 2: OpenDSS says: .*none"),
        (SOURCE + "Nwe Line.a", "line 2: OpenDSS has no command 'Nwe'"),
        ("New LineCode.a nphases=3", "line 1: OpenDSS says: .*circuit"),
        ("! nothing", "it defines no circuit"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(load, text, message):
    with pytest.raises(GridInputError, match=message):
        load(text)


WORDS = [
    "new",
    "edit",
    "~",
    "set",
    "var",
    "solve",
    "open",
    "loadshape.s",
    "generator.g",
    "line.a.length",
    "voltagebases",
]
WORDS += ["mult", "user", "csv", "file", "d", "@x", "@x.y", "../up", "1", *"=== ,()[]'\"!\n\n\r\x00", "//", "/*"]


@given(st.lists(st.sampled_from(WORDS), max_size=14))
def test_whatever_is_typed_opendss_gets_no_file_but_our_copies(tmp_path_factory, words):
    path = tmp_path_factory.mktemp("typed") / "a.dss"
    path.write_text(f"{SOURCE}New LoadShape.s\n{' '.join(words)}")
    with suppress(GridInputError):
        for _, statement in reader.screened_script(path, bytes.decode)[0].lines:
            for name, value, _ in parameters(statement):
                assert "=" not in value and "file" not in name and name != "usermodel" and "\n" not in statement
