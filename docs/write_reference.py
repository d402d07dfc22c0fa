"""Writes the tables of docs/scenario.md from the settings models: `python -m docs.write_reference`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import get_origin

from pydantic import BaseModel, RootModel

from cosim.scenario.loading import models_in
from cosim.scenario.schema import Scenario
from cosim.series import SeriesFile
from water.schedulers.registry import BUILT_IN, scheduler_class

PAGE = Path(__file__).with_name("scenario.md")
MARK = "<!-- The rest of this page is written by `python -m docs.write_reference`. -->"


def _tables(model: type[BaseModel], title: str, prefix: str) -> Iterator[str]:
    rows, inner = [], []
    for key, field in model.model_fields.items():
        plain = isinstance(field.default, str | int | float) and field.default != ""
        default = (
            "required" if field.is_required() else f"`{json.dumps(field.default).strip(chr(34))}`" if plain else ""
        )
        rows.append(f"| `{key}` | {default} | {field.description} |")
        path = prefix + key + (".ID" if get_origin(field.annotation) is dict else "")
        inner += [(each, path) for each in models_in(field.annotation) if not issubclass(each, SeriesFile | RootModel)]
    if rows:
        yield "\n".join([f"## {title}", "", "| Key | Default | Meaning |", "|---|---|---|", *rows])
    for each in dict(inner):
        paths = [path for other, path in inner if other is each]
        yield from _tables(each, ", ".join(f"`{path}`" for path in paths), paths[0] + ".")


def reference_page() -> str:
    tables = [*_tables(Scenario, "Top level", "")]
    for name in BUILT_IN:
        tables += _tables(scheduler_class(name).Options, f"Options of `{name}`", "water.scheduler.")
    return "\n\n".join([PAGE.read_text("utf-8").partition(MARK)[0] + MARK, *tables]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference_page(), "utf-8")
