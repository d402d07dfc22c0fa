"""The folder of a study, held for as long as the study runs."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cosim.errors import InputError
from cosim.folders.lock import locked
from cosim.folders.staging import new_folder, require_absent, require_out
from cosim.folders.swap import clear_workplaces


def require_free(out: Path | None, own_files: Sequence[str], *, force: bool) -> None:
    require_out(out, force=force)
    if out and not force:
        require_absent(out, own_files)


@contextmanager
def held(out: Path | None, default_name: str) -> Iterator[Path]:
    """A new folder that is still empty at the end is removed again."""
    is_new = not (out and out.exists())
    with ExitStack() as stack:
        try:
            folder = out or new_folder(default_name)
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder))
            clear_workplaces(folder)
        except OSError as error:
            raise InputError(f"cannot write to {out or 'runs'}: {error.strerror or error}") from None
        try:
            yield folder
        finally:
            if is_new:
                with suppress(OSError):
                    folder.rmdir()
