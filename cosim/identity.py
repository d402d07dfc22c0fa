"""What makes two runs the same run: every setting, the contents of the input files, and the versions."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

Identity = dict[str, str]
"""Values as JSON, by the name that a message gives them."""

_FILES = ("scenario.yaml", "provenance.json")
_MOST_NAMED = 5
_CONTENTS = "the contents of "


def identity_of(files: Mapping[str, bytes]) -> Identity:
    """From the files of a run's folder."""
    provenance = json.loads(files["provenance.json"])
    values = dict(_flattened(yaml.safe_load(files["scenario.yaml"]), ""))
    values |= {_CONTENTS + name.removeprefix("inputs/"): digest for name, digest in provenance["sha256"].items()}
    values |= {f"the version of {name}": version for name, version in provenance["versions"].items()}
    return {name: json.dumps(value, ensure_ascii=False, default=str) for name, value in values.items()}


def identity_in(folder: Path) -> Identity:
    """That of a saved result. Empty if it cannot be told."""
    try:
        return identity_of({name: (folder / name).read_bytes() for name in _FILES})
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError, yaml.YAMLError):
        return {}


def differences(before: Identity, now: Identity) -> str:
    said = [
        f"{name} changed"
        if name.startswith(_CONTENTS)
        else f"{name} was {before.get(name, 'unset')} and is {now.get(name, 'unset')}"
        for name in {**now, **before}
        if before.get(name) != now.get(name)
    ]
    said.sort(key=lambda text: "unset" in text)  # these follow from another change, such as of the scheduler
    return "; ".join(said[:_MOST_NAMED] + [f"and {len(said) - _MOST_NAMED} more"] * (len(said) > _MOST_NAMED))


def _flattened(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list) and value:
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flattened(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, value
