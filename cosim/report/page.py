"""The report: one page that needs no network."""

import re
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup, escape

from cosim.report import text as wording
from cosim.report.answer import answer
from cosim.report.figures.over_time import clock
from cosim.report.figures.run import figures_by_section
from cosim.report.figures.to_plotly import packed
from cosim.report.statements import worded_statements
from cosim.report.tables import comparison, grid_effects, schedule_table
from cosim.report.tiles import tiles
from cosim.results.maps import NetworkMap
from cosim.results.migration import brought_up_to_date

_MOST_WARNINGS = 25
_IN_BACKTICKS = re.compile(r"(?<![^\s(])`([\w .:=/-]+)`(?!\w)")


def rendered(template: str, **values: Any) -> str:
    """A page with Plotly inside it, from a template in this folder or, as `PACKAGE/NAME`, in another."""
    from plotly.offline import get_plotlyjs

    environment = Environment(loader=FunctionLoader(_source), autoescape=True, undefined=StrictUndefined)
    environment.globals["verbatim"] = lambda name: Markup(_source(name))
    environment.filters["prose"] = _prose
    environment.policies["json.dumps_kwargs"] = {"sort_keys": True, "separators": (",", ":")}
    return environment.get_template(template).render(plotly=get_plotlyjs(), **values)


def _prose(sentence: str) -> Markup:
    """Messages are written for the terminal too, where a name or a command stands in backticks."""
    return Markup(_IN_BACKTICKS.sub(r"<code>\1</code>", str(escape(sentence))))


def _source(template: str) -> str:
    package, _, name = template.rpartition("/")
    return resources.files(package or "cosim.report").joinpath(name).read_text(encoding="utf-8")


def report_html(
    data: xr.Dataset,
    summary: Mapping[str, Any],
    maps: Mapping[str, NetworkMap],
    files: Mapping[str, bytes] | None = None,
) -> str:
    """`files` are those of the run's folder, by name."""
    data, summary = brought_up_to_date(data, summary, files or {})
    sections = figures_by_section(data, summary, maps)
    trouble = (data["violations"] + data.get("grid_violations", 0) > 0) | (data["fallback"] != "")
    return rendered(
        "report.html.j2",
        summary=summary,
        say=wording,
        answer=answer(summary),
        comparison=comparison(summary),
        effects=grid_effects(summary),
        schedule=schedule_table(files or {}),
        timezone=data.attrs["timezone"],
        statements=worded_statements(summary),
        tiles=tiles(summary),
        warnings=wording.warnings(summary, _MOST_WARNINGS, under_rules=False),
        under_rules=wording.capped(wording.violations_under_rules(summary), _MOST_WARNINGS),
        first_trouble=int(np.argmax(trouble.values)),
        sections=sections,
        maps=maps,
        packed=packed([figure for section in sections.values() for figure in section], clock(data, summary)),
    )
