"""A user's scheduler on its way to a worker: a module as its files, and a class of a script or notebook by value."""

import hashlib
import importlib
import inspect
import io
import pickle
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.scenario.own_code import OwnCode, carried, code_of, own_modules, unimportable_class

_THIS_PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class PackedCode:
    """One scheduler."""

    code: OwnCode
    root: str
    modules: Mapping[str, bytes]
    """The user's own that a worker must be able to import, by their path in `root`."""
    digest: str
    home: str | None = None
    """The process in which it lives, if no import reaches it."""
    pickled: bytes | None = None
    stays_because: str | None = None


def packed_code(name: str) -> PackedCode:
    code = code_of(name)
    if (kind := unimportable_class(name)) is None:
        return PackedCode(code, code.root, code.modules, _digest(code.modules))
    try:
        pickled, used = _by_value(kind)
    except Exception as error:  # pickling raises whatever the objects that the class uses happen to
        digest = _digest(code.files) if code.rewritten else uuid.uuid4().hex
        return PackedCode(code, "", {}, digest, _THIS_PROCESS, stays_because=str(error))
    root, modules = own_modules(used)
    modules = {**code.modules, **modules}
    # A pickle differs from one process to the next, so a later sweep would not know its finished cases by it.
    digest = _digest(modules | {"": code.rewritten or pickled})
    return PackedCode(code, root or code.root, modules, digest, _THIS_PROCESS, pickled)


@contextmanager
def importable(packed: PackedCode, spare_folder: Path) -> Iterator[None]:
    """Meanwhile its name leads to it."""
    if packed.home == _THIS_PROCESS:  # unpickling it here would overwrite the user's own class
        yield
        return
    with (
        _imported_afresh(packed, spare_folder) if packed.modules else nullcontext(),
        carried(packed.code, pickle.loads(packed.pickled)) if packed.pickled else nullcontext(),
    ):
        yield


def _by_value(kind: type) -> tuple[bytes, list[str]]:
    """Also the modules that the pickle refers to."""
    import cloudpickle

    used: dict[str, None] = {}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> None:
            if inspect.ismodule(value):
                used[value.__name__] = None
            elif (inspect.isclass(value) or inspect.isfunction(value)) and _is_by_reference(value):
                used[value.__module__] = None

    file = io.BytesIO()
    Pickler(file).dump(kind)
    return file.getvalue(), list(used)


def _is_by_reference(value: Any) -> bool:
    return getattr(sys.modules.get(value.__module__), value.__name__, None) is value


@contextmanager
def _imported_afresh(packed: PackedCode, spare_folder: Path) -> Iterator[None]:
    """A worker may hold the modules of an earlier study."""
    root = Path(packed.root)
    if not _holds(root, packed.modules):  # the original is better where it is at hand: data files may lie beside it
        root = spare_folder
        for path, source in packed.modules.items():
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).write_bytes(source)
    paths = [path.removesuffix(".py").removesuffix("/__init__").split("/") for path in packed.modules]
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


def _holds(folder: Path, modules: Mapping[str, bytes]) -> bool:
    try:
        return all((folder / path).read_bytes() == source for path, source in modules.items())
    except OSError:
        return False


def _digest(files: Mapping[str, bytes]) -> str:
    return hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()
