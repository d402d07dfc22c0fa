"""One writer to a folder at a time. The lock is the operating system's, and so ends with its process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cosim.errors import InputError

LOCK_FILE = ".pumpflex.lock"
_held: set[tuple[int, Path]] = set()
"""Thread and lock file."""


@contextmanager
def locked(folder: Path, wait_s: float = 0.5) -> Iterator[bool]:
    """Hold an existing folder's lock. Gives False if this thread held it already."""
    file = folder.resolve(strict=True) / LOCK_FILE
    key = (threading.get_ident(), file)
    if key in _held:
        yield False
        return
    # Any user may take over the file that a killed run leaves. A soft lock would outlive that run.
    lock = FileLock(file, wait_s, mode=0o666, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout as error:
        raise InputError(f"{folder} is in use by another run; wait for it, or choose another folder") from error
    except OSError:
        pass  # A drive without locks is used without one. In a read-only folder, a write reports its own error.
    try:
        _held.add(key)
        yield True
    finally:
        _held.discard(key)
        with suppress(OSError):  # Windows refuses, and there `release` removes the file
            file.unlink()  # while it is held: filelock sees that it is gone, and makes a new one
        lock.release()
