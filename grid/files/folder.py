"""The files that belong to a grid which is spread over several."""

import os
from pathlib import Path, PureWindowsPath

from grid.errors import GridInputError
from grid.files.limits import MAX_MEMBERS, require_bytes


class Folder:
    """Reads inside one folder only, and keeps what it has read in `files`, by the path from there."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.files: dict[str, bytes] = {}
        self._size = 0

    def find(self, name: str, start: Path, usual_suffix: str = "") -> Path:
        """A file that a Windows user has named, whatever its case and its slashes. Links must stay inside too."""
        spelled = name.strip().replace("\\", "/")
        path = Path(os.path.normpath(start / spelled))
        if not path.is_relative_to(self.root) or (PureWindowsPath(spelled).drive and os.name != "nt"):
            raise GridInputError(_outside(name))
        found = self.root
        for part in path.relative_to(self.root).parts:
            found = found / _as_stored(found, part, usual_suffix)
            if not Path(os.path.realpath(found)).is_relative_to(self.root):
                raise GridInputError(_outside(name))
        if not os.path.exists(found):  # noqa: PTH110 (pathlib's raises on a name that is too long)
            raise GridInputError(f"there is no file {name:.200}")
        return found

    def read(self, path: Path) -> bytes:
        name = path.relative_to(self.root).as_posix()
        if name not in self.files:
            if not path.is_file():
                raise GridInputError(f"{name} is not a file")
            if len(self.files) >= MAX_MEMBERS:
                raise GridInputError(f"it has more than {MAX_MEMBERS:,} files, the limit for a grid")
            self._size += path.stat().st_size
            require_bytes(self._size, "with the files that belong to it, it")
            self.files[name] = path.read_bytes()
        return self.files[name]


def _as_stored(folder: Path, name: str, usual_suffix: str) -> str:
    stored = sorted(os.listdir(folder)) if os.path.isdir(folder) else []  # noqa: PTH112, PTH208
    spellings = name.casefold(), f"{name}{usual_suffix}".casefold()
    return name if name in stored else next((each for each in stored if each.casefold() in spellings), name)


def _outside(name: str) -> str:
    return (
        f"{name:.200} lies outside the grid's folder, and is not read. Copy it in and name it by a relative path, "
        "or start from a file in a folder above both, which redirects to this one"
    )
