"""Writes scenario.md's tables from the settings models, and api.md from the docstrings.

Run it as `python -m docs.write_reference`.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import time
from pathlib import Path
from typing import get_args, get_origin

from pydantic import BaseModel, RootModel
from pydantic.fields import FieldInfo

from cosim.scenario.schema import Scenario
from cosim.scenario.schema_walk import models_in
from cosim.series.source import SeriesFile
from docs.api_page import API_PAGE, api_page
from water.schedulers.registry import BUILT_IN, scheduler_class

PAGE = Path(__file__).parent / "reference" / "scenario.md"
MARK = "<!-- The rest of this page is written by `python -m docs.write_reference`. -->"
_AS_ELSEWHERE = ("market.contracts.ID", "utilities.ID")  # whose inner keys have their tables already


def _places(model: type[BaseModel], prefix: str) -> Iterator[tuple[type[BaseModel], str]]:
    """Each model inside this one, with the key that holds it."""
    for key, field in model.model_fields.items():
        path = prefix + key + {dict: ".ID", list: ".N"}.get(get_origin(field.annotation), "")
        for inner in models_in(field.annotation):
            if not issubclass(inner, SeriesFile | RootModel):
                yield inner, path
                yield from _places(inner, f"{path}.") if path not in _AS_ELSEWHERE else ()


def _default(field: FieldInfo) -> str:
    """Empty unless the default is one plain value, which the description does not state itself."""
    if field.is_required():
        return "required"
    if field.default == "" or "Default:" in (field.description or ""):
        return ""
    if isinstance(field.default, time):
        return f"`{field.default:%H:%M}`"
    if isinstance(field.default, str):
        return f"`{field.default}`"
    if isinstance(field.default, int | float):
        return f"`{json.dumps(field.default)}`"
    return ""


def _meaning(field: FieldInfo) -> str:
    """A description links to a how-to page by its bare name."""
    return re.sub(r"\]\(([\w-]+\.md)", r"](../how-to/\1", field.description or "")


def _table(model: type[BaseModel], title: str) -> str:
    rows = [f"| `{key}` | {_default(field)} | {_meaning(field)} |" for key, field in model.model_fields.items()]
    kinds = get_args(model.model_fields["kind"].annotation) if "kind" in model.model_fields else ()
    title += f" of kind `{kinds[0]}`" if len(kinds) == 1 else ""
    return "\n".join([f"## {title}", "", "| Key | Default | Meaning |", "|---|---|---|", *rows]) if rows else ""


def _tables(model: type[BaseModel], title: str, prefix: str) -> Iterator[str]:
    places: dict[type[BaseModel], dict[str, None]] = defaultdict(dict)
    for inner, path in _places(model, prefix):
        places[inner][f"`{path}`"] = None
    tables = [_table(model, title), *(_table(inner, ", ".join(paths)) for inner, paths in places.items())]
    return filter(None, tables)


def reference_page() -> str:
    tables = [*_tables(Scenario, "Top level", "")]
    for name in BUILT_IN:
        tables += _tables(scheduler_class(name).Options, f"Options of `{name}`", "water.scheduler.")
    return "\n\n".join([PAGE.read_text("utf-8").partition(MARK)[0] + MARK, *tables]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference_page(), "utf-8")
    API_PAGE.write_text(api_page(), "utf-8")
