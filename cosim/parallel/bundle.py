"""A scenario with its input files and the user's own scheduler inside it, to run on a machine that shares no disk."""

import ast
import hashlib
import importlib
import importlib.util
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError
from cosim.parallel.task import INPUT_ERRORS, OWN_PACKAGES
from cosim.scenario.loading import load_scenario
from cosim.scenario.overrides import anchored, with_files
from cosim.scenario.schema import Scenario
from water.text_files import UnreadableFileError, read_file

MAX_FILE_BYTES = 500_000_000


@dataclass(frozen=True)
class OwnCode:
    """The source files of a user's scheduler."""

    root: str
    """The folder that it was imported from."""
    sources: dict[str, bytes]
    """By their path in that folder."""


@dataclass(frozen=True)
class InputFile:
    """A file that a scenario names. `origin` is the user's own path."""

    origin: str
    content: bytes
    sha256: str


@dataclass(frozen=True)
class Parcel:
    """All that a worker needs to run one scenario."""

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
            self._code[scheduler] = _own_code(scheduler)
        code = self._code[scheduler]
        sources = {path: hashlib.sha256(source).hexdigest() for path, source in code.sources.items()} if code else {}
        digest = hashlib.sha256(json.dumps([settings, sources], sort_keys=True).encode()).hexdigest()
        return Parcel(json.dumps(settings), files, code, digest)


def pack(scenario: Scenario) -> Parcel:
    """For many scenarios that name the same files, keep one `Packer`."""
    return Packer().pack(scenario)


@contextmanager
def unpacked(parcel: Parcel) -> Iterator[Scenario]:
    """The scenario, with its files in a folder that lasts as long as the block. Errors name the user's own paths."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pumpflex-", ignore_cleanup_errors=True)))
        for name, file in parcel.files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(file.content)
        if parcel.code:
            stack.enter_context(_importable(parcel.code, folder / "code"))
        try:
            yield load_scenario(anchored(json.loads(parcel.settings), folder))
        except INPUT_ERRORS as error:
            message = str(error)
            for name, file in parcel.files.items():
                message = message.replace(str(folder / name), file.origin)
            renamed = InputError(message)
            renamed.partial = getattr(error, "partial", None)
            raise renamed from error


def _own_code(scheduler: str) -> OwnCode | None:
    """The scheduler's module and all that it imports from beside it. None for a built-in or an installed one."""
    name = scheduler.partition(":")[0]
    file = getattr(sys.modules.get(name), "__file__", None) if ":" in scheduler and name != "__main__" else None
    if file is None or {"site-packages", "dist-packages"} & set(Path(file).parts):
        return None
    module = Path(file).absolute()
    root = (module.parent if module.stem == "__init__" else module).parents[name.count(".")]
    sources: dict[str, bytes] = {}
    wanted = [name]
    while wanted:
        parts = wanted.pop().split(".")
        if parts[0] in OWN_PACKAGES:
            continue
        for depth in range(1, len(parts) + 1):
            stem = "/".join(parts[:depth])
            for path in (f"{stem}.py", f"{stem}/__init__.py"):
                if path not in sources and (root / path).is_file():
                    sources[path] = (root / path).read_bytes()
                    wanted += _imports(sources[path], package=".".join(path.split("/")[:-1]))
    return OwnCode(str(root), sources) if sources else None


def _imports(source: bytes, package: str) -> list[str]:
    names = []
    depth = len(package.split(".")) if package else 0
    with suppress(SyntaxError, ValueError):  # it then fails where it is imported, if it ever is
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.level <= depth:
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{module}.{alias.name}".removesuffix(".*") for alias in node.names]
    return names


@contextmanager
def _importable(code: OwnCode, spare_folder: Path) -> Iterator[None]:
    """Meanwhile these modules are imported afresh, for a worker may hold those of an earlier study."""
    root = Path(code.root)
    if not _holds(root, code):  # the original is better where it is at hand: data files may lie beside it
        root = spare_folder
        for path, source in code.sources.items():
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).write_bytes(source)
    paths = [path.removesuffix(".py").removesuffix("/__init__").split("/") for path in code.sources]
    names = {".".join(parts[:depth]) for parts in paths for depth in range(1, len(parts) + 1)}
    earlier = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    sys.path.insert(0, str(root))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(root))
        for name in names:
            sys.modules.pop(name, None)
        sys.modules.update(earlier)


def _holds(folder: Path, code: OwnCode) -> bool:
    try:
        return all((folder / path).read_bytes() == source for path, source in code.sources.items())
    except OSError:
        return False


def _read(origin: str) -> InputFile:
    try:
        content = read_file(Path(origin), MAX_FILE_BYTES)
    except UnreadableFileError as error:
        raise InputError(f"cannot read {origin}: {error}") from error
    return InputFile(origin, content, hashlib.sha256(content).hexdigest())
