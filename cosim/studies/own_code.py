"""The source of a user's own `module:Class` scheduler, which has to travel as the input files do."""

import ast
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cosim.studies.task import OWN_PACKAGES


@dataclass(frozen=True)
class OwnCode:
    root: str
    """The folder that it was imported from."""
    sources: dict[str, bytes]
    """By their path in that folder."""


def own_code(scheduler: str) -> OwnCode | None:
    """The scheduler's module and all that it imports from beside it. None for a built-in or an installed one."""
    name = scheduler.partition(":")[0]
    file = getattr(sys.modules.get(name), "__file__", None) if ":" in scheduler and name != "__main__" else None
    if file is None or {"site-packages", "dist-packages"} & set(Path(file).parts):
        return None
    root = Path(file).absolute().parents[name.count(".") + (Path(file).stem == "__init__")]
    sources: dict[str, bytes] = {}
    wanted = [name]
    while wanted:
        parts = wanted.pop().split(".")
        for depth in range(1, len(parts) + 1) if parts[0] not in OWN_PACKAGES else ():
            stem = "/".join(parts[:depth])
            for path in (f"{stem}.py", f"{stem}/__init__.py"):
                if path not in sources and (root / path).is_file():
                    sources[path] = (root / path).read_bytes()
                    wanted += _imports(sources[path], package=".".join(path.split("/")[:-1]))
    return OwnCode(str(root), sources) if sources else None


def _imports(source: bytes, package: str) -> list[str]:
    names = []
    with suppress(SyntaxError, ValueError):  # it then fails where it is imported, if it ever is
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.level <= len(package.split(".")) * bool(package):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{module}.{alias.name}".removesuffix(".*") for alias in node.names]
    return names


@contextmanager
def importable(code: OwnCode, spare_folder: Path) -> Iterator[None]:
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
