"""Writes the files of a result or a study, all of them or none."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cosim.errors import RunError
from cosim.folders.staging import staged

Content = bytes | Iterable[bytes] | xr.Dataset
"""A whole file, a file in pieces, or a netCDF file."""


def write_files(folder: Path, files: Mapping[str, Content], *, force: bool = True) -> None:
    """The keys are paths within `folder`."""
    with staged(folder, force=force) as stage:
        for name, content in files.items():
            path = stage / name
            if not path.resolve().is_relative_to(stage.resolve()):  # a name may come from another machine
                raise RunError(f"cannot write {name}, which lies outside {folder}")
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, xr.Dataset):
                content.to_netcdf(path, engine="netcdf4")
            elif isinstance(content, bytes):
                path.write_bytes(content)
            else:
                with path.open("wb") as file:
                    file.writelines(content)


def json_file(value: Any) -> bytes:
    return json.dumps(json_ready(value), indent=2, ensure_ascii=False).encode() + b"\n"


def json_ready(value: Any) -> Any:
    """Arrays become lists, and NaN and infinity, which JSON lacks, become None."""
    if isinstance(value, Mapping):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
