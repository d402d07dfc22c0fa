"""The code of a user's own scheduler or simulator: its name in a scenario, and the files from which it runs again."""

import ast
import hashlib
import importlib.util
import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from cosim.packages import OWN_PACKAGES
from cosim.scenario.class_source import NoSource, module_of_class
from cosim.scenario.schema import Scenario
from water.schedulers.registry import BUILT_IN

_LOCAL = "__local__"
"""A module that holds the classes which no import reaches, such as those that a function made."""
_carried: dict[str, "OwnCode"] = {}  # in a worker, which cannot see where a class was written


@dataclass(frozen=True)
class OwnCode:
    """The source files of one class."""

    name: str
    """As the scenario has it."""
    root: str = ""
    """The folder that its modules were imported from."""
    modules: Mapping[str, bytes] = field(default_factory=dict)
    """By their path in that folder."""
    rewritten: bytes | None = None
    """For a class of a script or a notebook: a module that defines it again."""
    unsaved_because: str | None = None

    @property
    def saved_name(self) -> str:
        """It holds a hash, so that a saved run never finds another class in its place."""
        if self.rewritten is None:
            return self.name
        return f"saved_{hashlib.sha256(self.rewritten).hexdigest()[:8]}:{self.name.partition(':')[2]}"

    @property
    def files(self) -> dict[str, bytes]:
        """By their path in a run's folder."""
        own = {f"{self.saved_name.partition(':')[0]}.py": self.rewritten} if self.rewritten else {}
        return {f"inputs/{path}": source for path, source in {**self.modules, **own}.items()}


def name_of_class(kind: type) -> str:
    """A `module:Class` that leads to this very class."""
    place = f"{kind.__module__}:{kind.__name__}"
    if getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind:
        return next((name for name, entry in BUILT_IN.items() if entry.place == place), place)
    known = vars(sys.modules.setdefault(_LOCAL, ModuleType(_LOCAL)))
    names = (kind.__name__ if number == 1 else f"{kind.__name__}_{number}" for number in itertools.count(1))
    return f"{_LOCAL}:{next(name for name in names if known.setdefault(name, kind) is kind)}"


def code_folders(scenario_folder: Path) -> list[Path]:
    """Where a user's module is looked for. The copy that a saved run holds comes last."""
    return list(filter(Path.is_dir, (scenario_folder, Path.cwd(), scenario_folder / "inputs")))


def hidden_hint(name: str, scenario_folder: Path) -> str:
    """The end of a message on a `module:Class` that cannot be loaded, if the user's module has a name of ours."""
    top = name.partition(":")[0].partition(".")[0]
    for folder in code_folders(scenario_folder) if top in OWN_PACKAGES else ():
        if (file := folder / f"{top}.py").is_file():
            return f"; `{top}` is a package of pumpflex, so give {file} another name"
    return ""


def unimportable_class(name: str) -> type | None:
    """The class of this name, if it lives in this process alone."""
    module, _, attribute = name.partition(":")
    return getattr(sys.modules.get(module), attribute, None) if module in ("__main__", _LOCAL) else None


def own_classes(scenario: Scenario) -> list[str]:
    """The `module:Class` of each scheduler that is not built in, and of each of `grid.simulators`."""
    names = [each.water.scheduler.name for each in scenario.by_utility().values()]
    names += [each.python for each in scenario.grid.simulators.values()] if scenario.grid else []
    return [name for name in dict.fromkeys(names) if name not in BUILT_IN]


def code_of(name: str) -> OwnCode:
    """One that is installed has no files."""
    if name in _carried:
        return _carried[name]
    if (kind := unimportable_class(name)) is None:
        return OwnCode(name, *own_modules([name.partition(":")[0]]))
    try:
        source = module_of_class(kind, name.partition(":")[2]).encode()
    except NoSource as reason:
        return OwnCode(name, unsaved_because=str(reason))
    return OwnCode(name, *own_modules(_imports(source, "")), source)


def unsaved_notices(scenario: Scenario) -> Iterator[str]:
    for code in (code_of(name) for name in own_classes(scenario) if unimportable_class(name)):
        if code.unsaved_because:
            yield (
                f"The class {code.name.partition(':')[2]} is not saved with the result, because "
                f"{code.unsaved_because}. To run the folder again, override its name with the class."
            )


def changed_notices(scenario: Scenario, folder: Path) -> Iterator[str]:
    """For a saved run that is run again with a module which is not the one that it holds."""
    for code in map(code_of, own_classes(scenario)) if (folder / "provenance.json").is_file() else ():
        for path, source in code.modules.items():
            if (copy := folder / "inputs" / path).is_file() and copy.read_bytes() != source:
                yield f"{Path(code.root, path)} is used, and differs from the copy that was saved with the run."


def with_saved_names(settings: dict[str, Any], codes: Iterable[OwnCode]) -> dict[str, Any]:
    """Changes a dumped scenario so that it names the classes in its `inputs/`."""
    names = {code.name: code.saved_name for code in codes}
    for utility in (settings.get("utilities") or {"": settings}).values():
        choice = utility["water"]["scheduler"]
        choice["name"] = names.get(choice["name"], choice["name"])
    for device in (settings.get("grid") or {}).get("simulators", {}).values():
        device["python"] = names.get(device["python"], device["python"])
    return settings


@contextmanager
def carried(code: OwnCode, kind: type) -> Iterator[None]:
    """In a worker: meanwhile the class goes by the name that it had where it was written."""
    module, _, attribute = code.name.partition(":")
    known = vars(sys.modules.setdefault(module, ModuleType(module)))
    before = {attribute: known[attribute]} if attribute in known else {}
    known[attribute], _carried[code.name] = kind, code
    try:
        yield
    finally:
        del known[attribute], _carried[code.name]
        known.update(before)


def own_modules(names: Iterable[str]) -> tuple[str, dict[str, bytes]]:
    """The folder of the first of these that is the user's own, and the sources of all such with what they import."""
    roots = {name: root for name in names if (root := _root_of(name))}
    sources: dict[str, bytes] = {}
    wanted = list(roots.items())
    while wanted:
        name, root = wanted.pop()
        parts = name.split(".")
        for depth in range(1, len(parts) + 1) if parts[0] not in OWN_PACKAGES else ():
            stem = "/".join(parts[:depth])
            for path in (f"{stem}.py", f"{stem}/__init__.py"):
                if path not in sources and (root / path).is_file():
                    sources[path] = (root / path).read_bytes()
                    wanted += [(each, root) for each in _imports(sources[path], ".".join(path.split("/")[:-1]))]
    return str(next(iter(roots.values()), "")), dict(sorted(sources.items()))


def _root_of(name: str) -> Path | None:
    """None for a module that is ours, Python's, or installed."""
    while name and name not in sys.modules:  # it names something in a module
        name = name.rpartition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None)
    if not file or name.partition(".")[0] in (*OWN_PACKAGES, *sys.stdlib_module_names, "__main__"):
        return None
    module = Path(file).absolute()
    if {"site-packages", "dist-packages"} & set(module.parts):
        return None
    return (module.parent if module.stem == "__init__" else module).parents[name.count(".")]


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
