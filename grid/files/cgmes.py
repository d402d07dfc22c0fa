"""Reads a CGMES model with pandapower's converter, from a zip archive or from the XML files in one folder."""

import io
import re
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from grid.errors import GridInputError
from grid.files.folder import Folder
from grid.files.formats import cgmes_version
from grid.files.limits import MAX_BUSES, MAX_MEMBERS, ValueBudget, require_bytes
from grid.files.mending import listed
from grid.files.tables import ELEMENTS

_MAX_NESTING = 2  # a model's archive often holds one for each profile
_CARRY_NO_POWER = ("BusbarSection", "Junction", "Ground", "GroundDisconnector", "PetersenCoil", "GroundingImpedance")
_CONVENTIONAL = ("Thermal", "Nuclear", "Hydro")


def files_beside(path: Path) -> dict[str, bytes]:
    """The CGMES files in the folder of one of them."""
    folder, found = Folder(path.resolve().parent), {}
    for each in sorted(folder.root.iterdir()):
        if (
            each.is_file()
            and not each.is_symlink()
            and (each.suffix.lower() in (".xml", ".rdf") or each == path.resolve())
        ):
            with each.open("rb") as file:
                if cgmes_version(file.read(20_000)):
                    found[each.name] = folder.read(each)
    return found


def files_inside(raw: bytes) -> dict[str, bytes]:
    """The CGMES files in an archive."""
    return dict(_members(raw, "", Counter()))


def _members(raw: bytes, within: str, total: Counter[str], depth: int = 1) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = [each for each in archive.infolist() if each.filename.lower().endswith((".xml", ".rdf", ".zip"))]
        total.update(size=sum(each.file_size for each in members), members=len(members))
        require_bytes(total["size"], "unpacked, it")
        if total["members"] > MAX_MEMBERS:
            raise GridInputError(f"it has more than {MAX_MEMBERS:,} files, the limit for a grid")
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
                raise GridInputError("it is encrypted, or compressed in an unusual way; pack it again as a plain zip")
            with archive.open(member) as file:
                content = file.read(member.file_size)
            if content.startswith(b"PK\x03\x04"):
                if depth == _MAX_NESTING:
                    raise GridInputError("it holds archives within archives within it; pack the XML files in one")
                yield from _members(content, f"{member.filename}/", total, depth + 1)
            elif cgmes_version(content):
                yield within + member.filename, content


def read_cgmes(files: Mapping[str, bytes]) -> tuple[Any, list[str]]:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
    from pandapower.converter.cim.cim_classes import CimParser

    version, budget = _require_one_model(files), ValueBudget()
    with tempfile.TemporaryDirectory(prefix="pumpflex-cgmes-") as scratch:
        parser = CimParser(cgmes_version=version)
        for number, (name, content) in enumerate(files.items()):
            budget.spend(content.count(b"<") - content.count(b"</"))
            (copy := Path(scratch, f"{number}.xml")).write_bytes(content)
            try:
                parser.parse_files(str(copy))
            except Exception as error:  # the converter raises no narrower kind
                raise GridInputError(f"{name} is not a profile of CGMES 2.4.15 or 3.0: {error!s:.200}") from error
    if lacking := [name.upper() for name in ("eq", "ssh") if name not in parser.file_names]:
        raise GridInputError(f"the CGMES model has no {' and no '.join(lacking)} profile; put all its files in one zip")
    if max(len(parser.cim["tp"]["TopologicalNode"]), len(parser.cim["eq"]["ConnectivityNode"])) > MAX_BUSES:
        raise GridInputError(f"it has more than {MAX_BUSES:,} buses, the limit for a grid")
    # Told that it is version 3.0, the converter fails on every line. It then only looks for `inService`.
    net = from_cim_dict(parser.prepare_cim_net().set_cim_data_types(), ignore_errors=False)
    _add_inverters(net, parser.cim)
    _take_out_of_service(net, parser.cim["ssh"])
    notices = [f"it is a CGMES {version} model, read from {listed(files)}"]
    if len(net.controller):
        net.controller = net.controller.iloc[:0]
        notices.append("its tap changers stay at their steps in the SSH profile")
    if left_out := _left_out(net, parser.cim["eq"]):
        notices.append(f"these elements are left out: {listed(left_out, 20)}")
    net.sgen["renewable"] = ~net.sgen["type"].isin(_CONVENTIONAL)
    net.gen["renewable"] = net.gen["type"].isin(("WP", "PV")) & ~net.gen["slack"]
    return net, notices


def _require_one_model(files: Mapping[str, bytes]) -> str:
    """Returns its version."""
    seen: dict[tuple[bytes, ...], str] = {}
    for name, content in files.items():
        if re.search(rb"<!(DOCTYPE|ENTITY)", content.replace(b"\0", b"")):
            raise GridInputError(f"{name} declares XML entities, which CGMES does not have")
        part = tuple(sorted(re.findall(rb"Model\.(?:profile|modelingAuthoritySet)>([^<\s]+)<", content[:200_000])))
        if any(b"SteadyState" in each for each in part) and seen.setdefault(part, name) != name:
            raise GridInputError(
                f"{seen[part]} and {name} are two states of one grid; pack one set of profiles in a zip"
            )
    return max(filter(None, map(cgmes_version, files.values())))


def _add_inverters(net: Any, cim: Mapping[str, Mapping[str, pd.DataFrame]]) -> None:
    """CGMES 3.0 has wind and solar parks as power electronics, which the converter passes over."""
    if (inverters := cim["eq"].get("PowerElectronicsConnection")) is None or not len(inverters):
        return
    buses = {name: index for index, name in net.bus["origin_id"].items()}
    terminals = _joined(cim, "Terminal", "tp", "ssh").set_index("ConductingEquipment")
    for each in _joined(cim, "PowerElectronicsConnection", "ssh").to_dict("records"):
        terminal = terminals.loc[each["rdfId"]]
        bus = buses.get(terminal.get("ConnectivityNode"), buses.get(terminal.get("TopologicalNode")))
        is_on = str(terminal.get("connected")).lower() != "false"
        if bus is not None and each["rdfId"] not in set(net.sgen["origin_id"]):
            power = {"p_mw": -float(each["p"]), "q_mvar": -float(each["q"])}
            pp.create_sgen(net, bus, name=each["name"], in_service=is_on, origin_id=each["rdfId"], **power)


def _take_out_of_service(net: Any, states: Mapping[str, pd.DataFrame]) -> None:
    flags = [table.set_index("rdfId")["inService"] for table in states.values() if "inService" in table]
    out = {name for each in flags for name, flag in each.items() if str(flag).lower() == "false"}
    for table in ELEMENTS:
        if "origin_id" in net.get(table, ()) and table != "bus":
            net[table].loc[net[table]["origin_id"].isin(out), "closed" if table == "switch" else "in_service"] = False


def _joined(cim: Mapping[str, Mapping[str, pd.DataFrame]], kind: str, *profiles: str) -> pd.DataFrame:
    table = cim["eq"][kind].set_index("rdfId")
    for profile in profiles:
        if kind in cim[profile]:
            table = table.combine_first(cim[profile][kind].set_index("rdfId"))
    return table.reset_index()


def _left_out(net: Any, equipment: Mapping[str, pd.DataFrame]) -> list[str]:
    """All that has a terminal, and no row in the grid."""
    converted = {each for table in ELEMENTS if "origin_id" in net.get(table, ()) for each in net[table]["origin_id"]}
    missing = set(equipment["Terminal"]["ConductingEquipment"]) - converted
    return [
        f"{kind} {row.get('name') or row['rdfId']}"
        for kind, table in equipment.items()
        if kind not in _CARRY_NO_POWER and "rdfId" in table
        for row in table[table["rdfId"].isin(missing)].to_dict("records")
    ]
