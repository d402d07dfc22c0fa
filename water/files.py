"""Reads a user's file up to a limit, and says why if it cannot."""

import stat
from contextlib import suppress
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

_MOST_NEIGHBOURS = 2000


class UnreadableFileError(ValueError):
    """The argument is the cause, to follow the file's name."""


def require_file(path: Path) -> int:
    """Its size in bytes. A pipe or a device is refused, since reading it may never end."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise UnreadableFileError(f"there is no such file{_near_miss(path)}") from None
    except (OSError, ValueError) as error:  # a name with a null byte is a ValueError
        raise UnreadableFileError(f"it cannot be read ({getattr(error, 'strerror', error)})") from None
    if not stat.S_ISREG(status.st_mode):
        raise UnreadableFileError("this is not a file")
    return status.st_size


def read_file(path: Path, limit_bytes: int) -> bytes:
    require_size(require_file(path), limit_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise UnreadableFileError(f"it cannot be read ({error.strerror})") from None


def require_size(size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise UnreadableFileError(f"it holds {size_bytes / 1e6:.0f} MB, and the limit is {limit_bytes / 1e6:.0f} MB")


def _near_miss(path: Path) -> str:
    """A file of a like name in the nearest folder that exists, which also finds one meant by C:/somewhere/else."""
    with suppress(OSError, StopIteration):
        folder = next(parent for parent in path.parents if parent.is_dir())
        names = {each.name.casefold(): each for each in islice(folder.iterdir(), _MOST_NEIGHBOURS) if each != path}
        for name in get_close_matches(path.name.casefold(), names, 1, cutoff=0.8):
            return f" (did you mean {names[name]}?)"
    return ""
