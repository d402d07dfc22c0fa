"""One writer to a folder at a time. The lock is the system's, on the folder itself, and so ends with its process."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.errors import InputError

_RETRY_S = 0.05
_held: set[tuple[int, int, int]] = set()
"""Thread, device and inode."""


class FolderInUseError(InputError):
    pass


@contextmanager
def locked(folder: Path, wait_s: float = 0.5) -> Iterator[bool]:
    """Gives False if this thread held the lock already. Windows, and some network drives, lock no folders."""
    status = folder.stat()
    key = (threading.get_ident(), status.st_dev, status.st_ino)
    if key in _held:
        yield False
        return
    handle = None if sys.platform == "win32" else os.open(folder, os.O_RDONLY)
    try:
        deadline = time.monotonic() + wait_s
        while handle is not None and _is_taken(handle):
            if time.monotonic() >= deadline:
                raise FolderInUseError(f"{folder} is in use by another run; wait for it, or choose another folder")
            time.sleep(_RETRY_S)
        _held.add(key)
        yield True
    finally:
        _held.discard(key)
        if handle is not None:
            os.close(handle)


def _is_taken(handle: int) -> bool:
    import fcntl

    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
