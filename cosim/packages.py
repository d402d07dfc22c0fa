"""Our top-level packages have common names, so a user's own grid.py or scenarios/ can hide one of them."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

OWN_PACKAGES = ("pumpflex", "cosim", "water", "grid", "market", "scenarios")
_ROOT = Path(__file__).resolve().parent.parent


def require_unhidden() -> None:
    """For a caller in Python, whose own imports must go on meaning what they do."""
    if any(spec and spec.origin is None for spec in map(_found, OWN_PACKAGES)) and str(_ROOT) not in sys.path:
        sys.path.append(str(_ROOT))  # a folder with no __init__.py hides only a package that is found by a hook
    if hidden := {name: place for name in OWN_PACKAGES if (place := _foreign(_found(name)))}:
        which = "; ".join(f"{place} hides pumpflex's package `{name}`" for name, place in hidden.items())
        first = next(iter(hidden.values()))
        raise ImportError(
            f"{which}. Give yours another name, such as my_{first.name}, and start Python again. "
            "The `pumpflex` command works as it is"
        )


def put_own_first() -> None:
    """For a command and its workers. Folders that hide a package go last, where a user's scheduler is still found."""

    def hides(entry: str) -> bool:
        return any(_foreign(PathFinder.find_spec(name, [entry])) for name in OWN_PACKAGES)

    if any(_foreign(_found(name)) for name in OWN_PACKAGES):
        ordered = sorted(sys.path, key=hides)
        ordered.insert(sum(not hides(entry) for entry in ordered), str(_ROOT))
        sys.path[:] = dict.fromkeys(ordered)


def _found(name: str) -> ModuleSpec | None:
    return getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)


def _foreign(spec: ModuleSpec | None) -> Path | None:
    """The file or folder of a module that is not ours."""
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(place).absolute() if spec and place and Path(place).resolve() != (_ROOT / spec.name).resolve() else None
