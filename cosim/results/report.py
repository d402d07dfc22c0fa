"""The report: one page that needs no network."""

from importlib.resources import files
from typing import Any

import xarray as xr
from jinja2 import Environment, FunctionLoader, StrictUndefined

from cosim.results.plots import plots, time_axis
from cosim.results.wording import answer, comparison, warnings
from cosim.scenario.schema import duration_text

_MOST_WARNINGS = 25


def rendered(template: str, **values: Any) -> str:
    """A page with Plotly inside it, from a template in this folder or in a package: `cosim.flex/report.html.j2`."""
    from plotly.offline import get_plotlyjs

    environment = Environment(loader=FunctionLoader(_source), autoescape=True, undefined=StrictUndefined)
    return environment.get_template(template).render(plotly=get_plotlyjs(), **values)


def _source(template: str) -> str:
    package, _, name = template.rpartition("/")
    return files(package or "cosim.results").joinpath(name).read_text(encoding="utf-8")


def report_html(data: xr.Dataset, summary: dict[str, Any]) -> str:
    points, axis_title = time_axis(data)
    return rendered(
        "report.html.j2",
        summary=summary,
        duration=duration_text(summary["slots"] * summary["slot_s"]),
        slot=duration_text(summary["slot_s"]),
        answer=answer(summary),
        warnings=warnings(summary, _MOST_WARNINGS),
        table=comparison(summary),
        plots=plots(data, summary),
        points=points,
        axis_title=axis_title,
    )
