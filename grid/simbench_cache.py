"""SimBench grids with their year of profiles, cached because one takes seconds to assemble."""

import contextlib
import hashlib
import os
import tempfile
from dataclasses import dataclass
from difflib import get_close_matches
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from platformdirs import user_cache_path

from grid.arrays import Floats
from grid.errors import GridInputError
from grid.files.json_file import read_json
from grid.files.tables import net_of


@dataclass(frozen=True, eq=False)
class YearOfProfiles:
    """Factors for each quarter hour of 2016 in Germany, by profile."""

    names: list[str]
    factors: Floats


def load_simbench(code: str) -> tuple[Any, YearOfProfiles]:
    folder = Path(os.environ.get("PUMPFLEX_CACHE") or user_cache_path("pumpflex"))
    path = folder / f"simbench-{_key(code)}.npz"
    # Whatever is wrong with a cached file, it is assembled again. Its checksums show any damage.
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as cached:
        return _unpacked(cached)
    packed = _assembled(code)
    with contextlib.suppress(OSError):  # without a cache the next run is only slower
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:  # runs side by side see all of a file or none
            np.savez(Path(scratch, path.name), **packed)
            Path(scratch, path.name).replace(path)
    return _unpacked(packed)


def _key(code: str) -> str:
    """A hash of all that makes a cached grid. SimBench's RECORD holds the hashes of its code and data files."""
    simbench = distribution("simbench")
    makers = (code, simbench.version, simbench.read_text("RECORD"), pp.__version__, Path(__file__).read_bytes())
    return hashlib.sha256(repr(makers).encode()).hexdigest()[:32]


def _unpacked(packed: Any) -> tuple[Any, YearOfProfiles]:
    net = net_of(read_json(packed["net"].tobytes().decode()))
    return net, YearOfProfiles(packed["names"].tolist(), packed["factors"])


def _assembled(code: str) -> dict[str, Any]:
    import simbench

    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        near = get_close_matches(code, codes, 3) or ["1-MV-rural--2-sw"]
        raise GridInputError(f"grid.network: {code!r} is not a SimBench code; the nearest are {', '.join(near)}")
    net = simbench.get_simbench_net(code)
    profiles = net.pop("profiles")
    tables = [profiles[kind].drop(columns="time") for kind in ("load", "renewables", "powerplants")]
    # SimBench's storage follows fixed profiles that hide the congestion the pumps are there to relieve.
    net.storage["in_service"] = False
    net.sgen["renewable"] = net.sgen["profile"].isin(tables[1].columns)
    used = {f"{name}_{kind}load" for name in net.load["profile"] for kind in "pq"}
    used |= {*net.sgen["profile"], *net.gen.get("profile", ())}
    tables = [table.loc[:, table.columns.isin(used)] for table in tables]
    return {
        "net": np.frombuffer(pp.to_json(net).encode(), dtype=np.uint8),
        "names": np.array([name for table in tables for name in table.columns], dtype=str),
        "factors": np.hstack([table.to_numpy(dtype=float) for table in tables]),
    }
