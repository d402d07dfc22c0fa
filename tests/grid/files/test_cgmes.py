"""A made-up CGMES model of one line, whose voltage can be worked out by hand."""

import io
import zipfile

import numpy as np
import pandapower as pp
import pytest

from cosim.check.input_files import checked
from grid.errors import GridInputError
from grid.files.reader import files_of_grid
from grid.loading import load_grid
from grid.model import grid_model
from grid.settings import GridSettings

VERSIONS = {
    "2.4.15": (
        "http://iec.ch/TC57/2013/CIM-schema-cim16#",
        [f"http://entsoe.eu/CIM/{name}" for name in ("EquipmentCore/3/1", "SteadyStateHypothesis/1/1", "Topology/4/1")],
    ),
    "3.0": (
        "http://iec.ch/TC57/CIM100#",
        [f"http://iec.ch/TC57/ns/CIM/{name}-EU/3.0" for name in ("CoreEquipment", "SteadyStateHypothesis", "Topology")],
    ),
}


def element(kind, name, *, new=True, **values):
    """A value that begins with # refers to another element."""
    fields = (
        f'<cim:{kind}.{key} rdf:resource="{value}"/>'
        if "#" in str(value)
        else f"<cim:{kind}.{key}>{value}</cim:{kind}.{key}>"
        for key, value in ({"name": name} if new else {}).items() | values.items()
    )
    return f'<cim:{kind} rdf:{"ID" if new else "about"}="{"" if new else "#"}{name}">{"".join(fields)}</cim:{kind}>'


def model(version="2.4.15"):
    """2 MW and 0.5 Mvar at the end of 2 + 0.5j ohm at 20 kV, beside a solar park of 1 MW in version 3.0."""
    ends = {"supply": ["a"], "cable": ["a", "b"], "town": ["b"], "odd": ["b"]} | (
        {"sun": ["b"]} if version == "3.0" else {}
    )
    eq = [
        element("BaseVoltage", "kv", nominalVoltage=20),
        element("Substation", "station"),
        element("VoltageLevel", "level", BaseVoltage="#kv", Substation="#station"),
        element("ExternalNetworkInjection", "supply", RegulatingControl="#control", maxP=9, minP=-9, maxQ=9, minQ=-9),
        element(
            "RegulatingControl",
            "control",
            Terminal="#supply0",
            mode="http://iec.ch/x#RegulatingControlModeKind.voltage",
        ),
        element("ACLineSegment", "cable", r=2, x=0.5, bch=0, gch=0, length=5, BaseVoltage="#kv"),
        element("EnergyConsumer", "town"),
        element("Clamp", "odd"),
    ]
    ssh = [
        element(
            "ExternalNetworkInjection",
            "supply",
            new=False,
            p=0,
            q=0,
            referencePriority=1,
            controlEnabled="true",
            inService="true",
        ),
        element("RegulatingControl", "control", new=False, enabled="true", targetValue=20, discrete="false"),
        element("EnergyConsumer", "town", new=False, p=2, q=0.5, inService="true"),
        element("Equipment", "cable", new=False, inService="true"),
    ]
    if version == "3.0":
        eq.append(element("PowerElectronicsConnection", "sun"))
        ssh.append(element("PowerElectronicsConnection", "sun", new=False, p=-1, q=0, inService="true"))
    tp = [element("TopologicalNode", bus, BaseVoltage="#kv", ConnectivityNodeContainer="#level") for bus in "ab"]
    for name, buses in ends.items():
        for k, bus in enumerate(buses):
            eq.append(element("Terminal", f"{name}{k}", ConductingEquipment=f"#{name}", sequenceNumber=k + 1))
            ssh.append(element("Terminal", f"{name}{k}", new=False, connected="true"))
            tp.append(element("Terminal", f"{name}{k}", new=False, TopologicalNode=f"#{bus}"))
    namespace, profiles = VERSIONS[version]
    return {
        f"town_{name}.xml": (
            f'<?xml version="1.0" encoding="UTF-8"?><rdf:RDF xmlns:cim="{namespace}" '
            'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" '
            f'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><md:FullModel rdf:about="urn:uuid:{name}">'
            f"<md:Model.profile>{profile}</md:Model.profile></md:FullModel>{''.join(body)}</rdf:RDF>"
        ).encode()
        for name, profile, body in zip(("EQ", "SSH", "TP"), profiles, (eq, ssh, tp), strict=True)
    }


def packed(files):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as writer:
        for name, content in files.items():
            writer.writestr(name, content)
    return archive.getvalue()


def far_end_pu(p_mw):
    """The two-bus power flow: V^4 + (2 (PR + QX) - 1) V^2 + |S Z|^2 = 0, in pu of 20 kV and 1 MVA."""
    power, impedance = complex(p_mw, 0.5), (2 + 0.5j) / 400
    return np.sqrt(np.roots([1, 2 * (power * impedance.conjugate()).real - 1, abs(power * impedance) ** 2]).max())


def test_an_archive_of_archives_has_the_voltage_of_a_hand_calculation(tmp_path):
    (tmp_path / "town.zip").write_bytes(packed({f"{name}.zip": packed({name: xml}) for name, xml in model().items()}))
    said = " ".join(line for section in checked(str(tmp_path / "town.zip"), {}) for line in section.lines)
    assert f"Voltages run from {far_end_pu(2):.4f} to 1.0000 pu" in said
    assert "CGMES 2.4.15" in said and "left out: Clamp odd." in said


def test_one_file_of_version_3_brings_those_beside_it_and_its_solar_park_is_renewable(tmp_path):
    for name, xml in (model("3.0") | {"notes.xml": b"<notes/>"}).items():
        (tmp_path / name).write_bytes(xml)
    net = load_grid(str(tmp_path / "town_TP.xml"))[0]
    pp.runpp(net, numba=False)
    assert net.res_bus["vm_pu"].min() == pytest.approx(far_end_pu(1))
    assert len(grid_model(net, GridSettings(), {}).renewable) == 1
    assert list(files_of_grid(tmp_path / "town_TP.xml", str)) == ["town_TP.xml", "town_EQ.xml", "town_SSH.xml"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda files: files.pop("town_SSH.xml"), "has no SSH profile"),
        (lambda files: files.update({"later.xml": files["town_SSH.xml"]}), "two states of one grid"),
        (lambda files: files.update({"town_TP.xml": files["town_TP.xml"][:-30]}), "town_TP.xml is not a profile"),
        (lambda files: files.update({"x.xml": b"<!DOCTYPE a>" + files["town_TP.xml"]}), "declares XML entities"),
        (lambda files: files.update({"big.xml": b" " * 101_000_000}), "unpacked, it is larger than 100 MB"),
        (lambda files: files.update({"a.zip": packed({"b.zip": packed(files)})}), "archives within"),
    ],
)
def test_a_model_that_cannot_be_read_is_refused_with_the_cause(tmp_path, change, message):
    change(files := model())
    (tmp_path / "town.zip").write_bytes(packed(files))
    with pytest.raises(GridInputError, match=message):
        load_grid(str(tmp_path / "town.zip"))
