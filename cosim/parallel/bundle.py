"""A scenario with its input files and the user's own schedulers inside it, to run on a machine that shares no disk."""

import hashlib
import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError
from cosim.parallel.packed_code import PackedCode, importable, packed_code
from cosim.parallel.task import INPUT_ERRORS
from cosim.results.provenance import dumped
from cosim.scenario.grid_parts import parts_of_grid
from cosim.scenario.loading import load_scenario, reading_notices
from cosim.scenario.objects import ObjectFile, with_objects_named
from cosim.scenario.overrides import anchored, with_files
from cosim.scenario.own_code import own_classes
from cosim.scenario.schema import Scenario
from water.text_files import UnreadableFileError, read_file

MAX_FILE_BYTES = 500_000_000


@dataclass(frozen=True)
class InputFile:
    """A file that a scenario names. `origin` is the user's own path."""

    origin: str
    content: bytes


@dataclass(frozen=True)
class Parcel:
    """All that a worker needs to run one scenario."""

    settings: str
    """The scenario as JSON, in which each file goes by its key in `files`."""
    files: dict[str, InputFile]
    codes: tuple[PackedCode, ...]
    digest: str
    """Of the settings, the files and the code. It does not depend on the folder that they lie in."""
    notices: tuple[str, ...] = ()
    """From the reading of the scenario, which a worker does not repeat."""
    objects: tuple[ObjectFile, ...] = ()


class Packer:
    """Reads each file once. Its parcels share the bytes, and all hold the same state of a file that is being edited."""

    def __init__(self) -> None:
        self._files: dict[str, dict[str, InputFile]] = {}
        self._codes: dict[str, PackedCode] = {}

    def pack(self, scenario: Scenario) -> Parcel:
        files: dict[str, InputFile] = {}

        def taken(origin: str) -> str:
            if origin not in self._files:
                is_grid = scenario.grid and origin == scenario.grid.network
                self._files[origin] = (is_grid and _read_grid(origin)) or _read(origin)
            files.update(self._files[origin])
            return next(iter(self._files[origin]))

        settings = with_files(dumped(scenario), taken)
        self._codes |= {name: packed_code(name) for name in own_classes(scenario) if name not in self._codes}
        codes = tuple(self._codes[name] for name in own_classes(scenario))
        digest = hashlib.sha256(json.dumps([settings, [each.digest for each in codes]], sort_keys=True).encode())
        objects = getattr(scenario._origin, "files", ())
        return Parcel(json.dumps(settings), files, codes, digest.hexdigest(), reading_notices(scenario), objects)


def pack(scenario: Scenario) -> Parcel:
    """For many scenarios that name the same files, keep one `Packer`."""
    return Packer().pack(scenario)


def require_portable(parcels: Iterable[Parcel], workers: int | None) -> None:
    """Refuses a class that cannot leave this process, unless it need not."""
    for packed in (each for parcel in parcels for each in parcel.codes) if workers != 1 else ():
        if packed.stays_because:
            raise InputError(
                f"the class {packed.code.name} cannot be sent to a worker ({packed.stays_because}); "
                "open such things in its __init__, or keep the study in this process with workers=1"
            )


@contextmanager
def unpacked(parcel: Parcel) -> Iterator[Scenario]:
    """The scenario, with its files in a folder that lasts as long as the block. Errors name the user's own paths."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pumpflex-", ignore_cleanup_errors=True)))
        for name, file in parcel.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(file.content)
        for number, code in enumerate(parcel.codes):
            stack.enter_context(importable(code, folder / f"code-{number}"))
        try:
            yield load_scenario(anchored(json.loads(parcel.settings), folder))
        except INPUT_ERRORS as error:
            message = str(error)
            for name, file in parcel.files.items():
                message = message.replace(str(folder / name), file.origin)
            renamed = InputError(with_objects_named(message, parcel.objects))
            renamed.partial = getattr(error, "partial", None)
            raise renamed from error


def _read(origin: str) -> dict[str, InputFile]:
    """By its name in a parcel. That keeps the file's own, as readers go by the suffix and notices give the name."""
    try:
        content = read_file(Path(origin), MAX_FILE_BYTES)
    except UnreadableFileError as error:
        raise InputError(f"cannot read {origin}: {error}") from error
    return {f"{hashlib.sha256(content).hexdigest()[:16]}/{Path(origin).name}": InputFile(origin, content)}


def _read_grid(origin: str) -> dict[str, InputFile]:
    """The same for a grid of several files, which stay in one folder. Empty for a grid of one."""
    parts, folder = parts_of_grid(origin), Path(origin).resolve().parent
    digest = hashlib.sha256(repr(sorted(parts.items())).encode()).hexdigest()[:16]
    return {f"{digest}/{name}": InputFile(str(folder / name), content) for name, content in parts.items()}
