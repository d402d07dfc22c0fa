"""The files of a grid that has several, as OpenDSS feeders and CGMES models do."""

from pathlib import Path

from cosim.errors import InputError
from grid.errors import GridInputError
from grid.files.formats import cgmes_version, is_opendss
from water.text_files import decode

_HEAD_BYTES = 200_000


def parts_of_grid(source: str) -> dict[str, bytes]:
    """By their path from the named file's folder, and that file first. Empty for any other kind of grid."""
    path = Path(source)
    if not path.is_file():  # its reader says so
        return {}
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if not (is_opendss(path.suffix.lower(), head) or cgmes_version(head)):
            return {}
        from grid.files.reader import files_of_grid  # it brings pandapower

        return files_of_grid(path, lambda raw: decode(raw).encoding)
    except OSError as error:
        raise InputError(f"grid.network: cannot read {path}: {error.strerror}") from error
    except GridInputError as error:
        raise InputError(str(error)) from error
