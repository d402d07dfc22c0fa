"""A report as one page that needs no network, and the page of a run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup, escape

from cosim.report import notices, text, utilities
from cosim.report.answer import answer, tiles
from cosim.report.figures.over_time import clock
from cosim.report.figures.run import figures_by_section
from cosim.report.figures.spec import Clock, Figure
from cosim.report.figures.to_plotly import packed
from cosim.report.gain import is_priced
from cosim.report.tables import comparison, grid_effects, schedule_table, worded_statements
from cosim.results.gain import Summary, contracts_of
from cosim.results.maps import NetworkMap
from cosim.results.migration import brought_up_to_date

PAGE = "report.html"
_MAX_WARNINGS = 25
_IN_BACKTICKS = re.compile(r"(?<![^\s(])`([\w .:=/-]+)`(?!\w)")


@dataclass(frozen=True)
class Page:
    """A report before it is drawn, as HTML or as a file for each figure."""

    package: str
    """The one that holds its report.html.j2."""
    values: Mapping[str, Any]
    """For that template."""
    figures: Sequence[Figure]
    clock: Clock | None = None
    """The axis of its figures over time, if it has any."""
    gaps: Sequence[str] = ()
    """What the page cannot show, because the folder lacks it."""

    def html(self) -> str:
        from plotly.offline import get_plotlyjs

        environment = Environment(loader=FunctionLoader(_source), autoescape=True, undefined=StrictUndefined)
        environment.filters["prose"] = _prose
        environment.policies["json.dumps_kwargs"] = {"sort_keys": True, "separators": (",", ":")}
        environment.globals.update(say=text, is_priced=is_priced, verbatim=lambda name: Markup(_source(name)))
        environment.globals["parts"] = environment.get_template("parts.html.j2").module
        template = environment.get_template(f"{self.package}/report.html.j2")
        return template.render(
            self.values, gaps=self.gaps, plotly=get_plotlyjs(), packed=packed(self.figures, self.clock)
        )


def run_page(data: xr.Dataset, summary: Summary, maps: Mapping[str, NetworkMap], files: Mapping[str, bytes]) -> Page:
    """`files` are those of the run's folder, by name."""
    data, summary = brought_up_to_date(data, summary, files)
    sections = figures_by_section(data, summary, maps)
    broken = data["violations"] + data.get("grid_violations", 0) + data.get("import_limit_violations", 0)
    trouble = (broken > 0) | (data["fallback"] != "")
    values = {
        "summary": summary,
        "cut_short": notices.cut_short(summary),
        "answer": answer(summary, _MAX_WARNINGS),
        "first_trouble": int(np.argmax(trouble.values)),
        "tiles": tiles(summary),
        "coordination": utilities.setting(summary),
        "by_utility": utilities.by_utility(summary),
        "search": notices.of_the_search(summary),
        "notes": notices.notes(summary),
        "base_case_violations": notices.base_case_violations(summary, _MAX_WARNINGS),
        "comparison": comparison(summary),
        "effects": grid_effects(summary),
        "schedule": schedule_table(files),
        "timezone": data.attrs["timezone"],
        "statements": worded_statements(summary),
        "reductions": contracts_of(summary, "reduce"),
        "sections": sections,
        "maps": maps,
    }
    return Page(__package__, values, [each for section in sections.values() for each in section], clock(data, summary))


def report_html(
    data: xr.Dataset, summary: Summary, maps: Mapping[str, NetworkMap], files: Mapping[str, bytes] | None = None
) -> str:
    return run_page(data, summary, maps, files or {}).html()


def _prose(sentence: str) -> Markup:
    """Messages are written for the terminal too, where a name or a command stands in backticks."""
    return Markup(_IN_BACKTICKS.sub(r"<code>\1</code>", str(escape(sentence))))


def _source(template: str) -> str:
    """Of a file in this folder or, as `PACKAGE/NAME`, in another."""
    package, _, name = template.rpartition("/")
    return resources.files(package or __package__).joinpath(name).read_text(encoding="utf-8")
