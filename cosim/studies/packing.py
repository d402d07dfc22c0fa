"""A scenario with its input files inside it, to be run on a machine that shares no disk with this one."""

import hashlib
import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError
from cosim.scenario.loading import load_scenario
from cosim.scenario.overrides import anchored, with_files
from cosim.scenario.schema import Scenario
from cosim.studies.own_code import OwnCode, importable, own_code
from cosim.studies.task import INPUT_ERRORS
from water.files import UnreadableFileError, read_file

MAX_FILE_BYTES = 500_000_000


@dataclass(frozen=True)
class InputFile:
    origin: str
    content: bytes
    sha256: str


@dataclass(frozen=True)
class Parcel:
    settings: str
    """The scenario as JSON, in which each file goes by its key in `files`."""
    files: dict[str, InputFile]
    code: OwnCode | None
    digest: str
    """Of the settings, the files and the code. It does not depend on the folder that they lie in."""


class Packer:
    """Reads each file once. Its parcels share the bytes, and all hold the same state of a file that is being edited."""

    def __init__(self) -> None:
        self._files: dict[str, InputFile] = {}
        self._code: dict[str, OwnCode | None] = {}

    def pack(self, scenario: Scenario) -> Parcel:
        files: dict[str, InputFile] = {}

        def taken(origin: str) -> str:
            if origin not in self._files:
                self._files[origin] = _read(origin)
            file = self._files[origin]
            name = f"{file.sha256[:16]}/{Path(origin).name}"  # readers go by the suffix, and notices give the name
            files[name] = file
            return name

        settings = scenario.model_dump(mode="json")
        if scenario.grid and not scenario.grid.network:
            del settings["grid"]["profiles"]  # unused, and never read
        settings = with_files(settings, taken)
        scheduler = scenario.water.scheduler.name
        if scheduler not in self._code:
            self._code[scheduler] = own_code(scheduler)
        code = self._code[scheduler]
        sources = {path: hashlib.sha256(source).hexdigest() for path, source in code.sources.items()} if code else {}
        digest = hashlib.sha256(json.dumps([settings, sources], sort_keys=True).encode()).hexdigest()
        return Parcel(json.dumps(settings), files, code, digest)


def pack(scenario: Scenario) -> Parcel:
    """For many scenarios that name the same files, keep one `Packer`."""
    return Packer().pack(scenario)


def _read(origin: str) -> InputFile:
    try:
        content = read_file(Path(origin), MAX_FILE_BYTES)
    except UnreadableFileError as error:
        raise InputError(f"cannot read {origin}: {error}") from None
    return InputFile(origin, content, hashlib.sha256(content).hexdigest())


@contextmanager
def unpacked(parcel: Parcel) -> Iterator[Scenario]:
    """The scenario, with its files in a folder that lasts as long as the block. Errors name the user's own paths."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pumpflex-", ignore_cleanup_errors=True)))
        for name, file in parcel.files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(file.content)
        if parcel.code:
            stack.enter_context(importable(parcel.code, folder / "code"))
        try:
            yield load_scenario(anchored(json.loads(parcel.settings), folder))
        except INPUT_ERRORS as error:
            message = str(error)
            for name, file in parcel.files.items():
                message = message.replace(str(folder / name), file.origin)
            renamed = InputError(message)
            renamed.partial = getattr(error, "partial", None)
            raise renamed from None
