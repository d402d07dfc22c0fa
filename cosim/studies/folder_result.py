"""The result of a study whose runs are written as they finish: to the caller's folder, or to a temporary one."""

import shutil
import tempfile
import warnings
import weakref
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from cosim.errors import InputError, Interrupted, RunError
from cosim.folders.lock import LOCK_FILE
from cosim.folders.staging import require_out
from cosim.folders.writing import write_files
from cosim.runs.base_result import BaseResult, Folder


class FolderResult(BaseResult):
    """Its runs are read from its folder when they are asked for."""

    def __init__(self, folder: Path, stopped_by: Interrupted | RunError | None = None) -> None:
        self._folder, self._as_named = folder.absolute(), folder
        self._stopped_by = stopped_by

    @abstractmethod
    def _contents(self) -> Sequence[str]:
        """Its own files and folders. The user may keep others beside them."""

    @abstractmethod
    def _failure(self) -> str | None:
        """Which of its runs failed, if any did."""

    def save(self, dir: Folder, *, force: bool = False) -> Path:
        """Writes the folder that the command would, and returns it. An earlier result gives way only with `force`."""
        target = Path(dir)
        if target.resolve() == self._folder.resolve():
            return target
        require_out(target, self._contents(), force=force)
        write_files(target, {path.relative_to(self._folder).as_posix(): _read(path) for path in self._paths()})
        return target

    def _paths(self) -> Iterator[Path]:
        for place in (self._folder / name for name in self._contents()):
            if not place.exists():
                raise InputError(f"{place} is gone, so this result cannot be saved; run the study again")
            paths = place.rglob("*") if place.is_dir() else [place]
            yield from (path for path in paths if path.is_file() and path.name != LOCK_FILE)


Made = TypeVar("Made", bound=FolderResult)


def made_in(out: Folder | None, study: Callable[[Path], Made]) -> Made:
    """For a caller in Python. Without `out`, the folder lasts as long as the result.

    A study that was stopped raises, with the result so far in `partial`. Runs that failed give a warning.
    """
    if out is not None:
        result = study(Path(out))
    else:
        scratch = Path(tempfile.mkdtemp(prefix="pumpflex-study-"))
        try:
            result = study(scratch)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        weakref.finalize(result, shutil.rmtree, scratch, ignore_errors=True)
    if stop := result._stopped_by:
        stop.partial = result
        raise stop
    if failure := result._failure():
        warnings.warn(f"{failure}; the result has the reasons", RuntimeWarning, stacklevel=3)
    return result


def _read(path: Path) -> Iterator[bytes]:
    """Not before it is written, so that a large study is never in memory."""
    yield path.read_bytes()
