"""Tells what kind of file a name stands for, by its ending or else by its first bytes."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from cosim.check.findings import Section
from cosim.errors import InputError
from grid.files.formats import cgmes_version, is_opendss, other_format
from scenarios import bundled
from water.text_files import UnreadableFileError, require_file

Kind = Literal["network", "scenario", "series", "grid", "rate"]
_BY_ENDING: dict[str, Kind] = {
    **dict.fromkeys((".inp", ".net"), "network"),
    **dict.fromkeys((".yaml", ".yml"), "scenario"),
    **dict.fromkeys((".csv", ".tsv"), "series"),
    **dict.fromkeys((".dss", ".m", ".mat", ".p", ".pkl", ".pickle"), "grid"),
}
_HEAD_BYTES = 200_000
_URDB_FIELDS = rb'(?i)"((energyrate|demandrate|flatdemand)stru(cture|x)|fixedchargefirstmeter|eiaid|items)"\s*:'
_BOUNDED = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
"""The ways of packing from which a first part can be read without unpacking more."""


def checked(source: str, overrides: Mapping[str, Any]) -> Iterator[Section]:
    """The sections, each as soon as it is known. Raises InputError at the point where the file proves unusable."""
    kind = _kind_of(source)
    # Each kind has its own slow imports.
    if kind == "grid":
        from cosim.check.grid_file import check_grid

        return check_grid(source, overrides)
    if kind == "series":
        from cosim.check.series_file import check_series

        return check_series(Path(source), overrides)
    if kind == "rate":
        from cosim.check.rate_file import check_rate

        return check_rate(Path(source), overrides)
    from cosim.check.scenario import check_scenario

    is_unusual = kind == "network" and not source.lower().endswith(".inp") and not source.startswith("wntr:")
    return check_scenario({"water": {"network": source}} if is_unusual else source, overrides)


def _kind_of(source: str) -> Kind:
    path = Path(source)
    if source.startswith(("simbench:", "pandapower:")):
        return "grid"
    if source.startswith("wntr:"):
        return "network"
    try:
        require_file(path)
    except UnreadableFileError as error:
        if source in bundled() or not path.suffix:
            return "scenario"  # a bundled name, a near miss of one, or a run's folder
        raise InputError(f"cannot read {source}: {error}") from error
    return _BY_ENDING.get(path.suffix.lower()) or _by_content(path)


def _by_content(path: Path) -> Kind:
    head = b""
    with suppress(OSError), path.open("rb") as file:  # its reader will say why it cannot be read
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"PK\x03\x04"):
        return (
            "grid" if _has_bus_sheet(path) or _holds_cgmes(path) or other_format(path.suffix.lower(), b"") else "series"
        )
    if cgmes_version(head) or is_opendss("", head) or other_format(path.suffix.lower(), head):
        return "grid"
    head = head.replace(b"\0", b"")  # UTF-16
    if re.search(rb"(?im)^[ \t]*\[(junc|pipes|title)", head):
        return "network"
    if re.search(rb'(?m)^\W{0,3}(water|utilities)[ \t]*:|"water"\s*:\s*\{', head):
        return "scenario"
    if re.search(_URDB_FIELDS, head):
        return "rate"
    is_grid = path.suffix.lower() == ".json" or re.search(rb"\A\W{0,3}\{|\AMATLAB |baseMVA\s*=", head)
    return "grid" if is_grid else "series"


def _holds_cgmes(path: Path) -> bool:
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        for member in archive.infolist()[:20]:
            if re.search(r"(?i)(^|[_ /-])(EQ|SSH|TP)([_ .-].*)?\.(xml|zip)$", member.filename):
                return True
            if member.filename.lower().endswith((".xml", ".rdf")) and member.compress_type in _BOUNDED:
                with archive.open(member) as file:
                    return cgmes_version(file.read(_HEAD_BYTES)) is not None
    return False


def _has_bus_sheet(path: Path) -> bool:
    # A damaged archive raises whatever the damage causes, and the series reader reports it.
    with suppress(Exception), zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as book:
        is_bounded = archive.getinfo(book.name).compress_type in _BOUNDED
        return is_bounded and bool(re.search(rb'(?i)name="\s*bus\s*"', book.read(_HEAD_BYTES)))
    return False
