"""Tells the grid formats that need no library to be recognised, and how to convert those that are not read."""

import re
from typing import NamedTuple


class OtherFormat(NamedTuple):
    """A format that is not read."""

    name: str
    suffixes: tuple[str, ...]
    head: bytes
    """A pattern that its first bytes hold, if it has one."""
    advice: str


_TO_CGMES = "export it as CGMES, and pack the profiles in one zip file"
_TO_OPENDSS = "convert it to OpenDSS, as NREL's DiTTo does"
_BY_MATPOWER = "convert it with MATPOWER's psse2mpc and savecase"
_OTHERS = (
    OtherFormat("PSS/E RAW", (".raw",), rb"(?i)END OF BUS DATA|\A\W{0,3}@!IC|\A\s*0,\s*[\d.]+\s*,.*PSS", _BY_MATPOWER),
    OtherFormat("PSS/E RAWX", (".rawx",), rb'"caseid"\s*:\s*\{', f"save it as RAW, and {_BY_MATPOWER}"),
    OtherFormat("PSS/E or PSLF saved", (".sav",), rb"\AFuP_pHyS", f"save it as PSS/E RAW, and {_BY_MATPOWER}"),
    OtherFormat(
        "PowerFactory",
        (".pfd", ".dgs", ".dz"),
        rb"(?m)^\W{0,3}\$\$(General|Elm)\w*;|<DGS\b",
        f"{_TO_CGMES}, or convert it with pandapower's converter.powerfactory and save it with to_json",
    ),
    OtherFormat("UCTE-DEF", (".uct", ".ucte"), rb"\A##C", "convert it with pandapower's from_ucte, and to_json"),
    OtherFormat("PowSyBl IIDM", (".xiidm", ".iidm", ".jiidm"), rb"<iidm:network", _TO_CGMES),
    OtherFormat("PowerWorld", (".pwb", ".aux"), b"", "save it from PowerWorld as a MATPOWER case"),
    OtherFormat("PSLF", (".epc",), b"", f"save it as PSS/E RAW, and {_BY_MATPOWER}"),
    OtherFormat("PSS SINCAL", (".sin",), b"", _TO_CGMES),
    OtherFormat("NEPLAN", (".nepprj",), b"", _TO_CGMES),
    OtherFormat("CYME", (".sxst",), rb"CYME_VERSION\s*=", _TO_OPENDSS),
    OtherFormat("GridLAB-D", (".glm",), rb"(?m)^\s*module\s+powerflow", _TO_OPENDSS),
    OtherFormat("IEEE Common Data Format", (".cdf",), rb"BUS DATA FOLLOWS", "convert it with MATPOWER's cdf2mpc"),
)
_HEAD_BYTES = 200_000


def other_format(suffix: str, raw: bytes) -> OtherFormat | None:
    head = _head(raw)
    by_content = (each for each in _OTHERS if each.head and re.search(each.head, head))
    return next(by_content, None) or next((each for each in _OTHERS if suffix in each.suffixes), None)


def is_opendss(suffix: str, raw: bytes) -> bool:
    return suffix == ".dss" or bool(re.search(rb"""(?im)^\W{0,3}new\s+(object\s*=\s*)?["']?circuit\.""", _head(raw)))


def cgmes_version(raw: bytes) -> str | None:
    """As pandapower calls it. None if this is not the XML of a CIM model."""
    if not re.search(rb"<\w*:?RDF\b", head := _head(raw)):
        return None
    return "3.0" if b"iec.ch/TC57/CIM100" in head else "2.4.15" if b"iec.ch/TC57/" in head else None


def _head(raw: bytes) -> bytes:
    return raw[:_HEAD_BYTES].replace(b"\0", b"")  # as in UTF-16
