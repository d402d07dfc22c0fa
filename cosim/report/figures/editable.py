"""A report's figure as a matplotlib Figure that is the user's to change."""

import io
from typing import Any

from matplotlib.figure import Figure

from cosim.report.figures import spec
from cosim.report.figures.to_matplotlib import draw, report_style

_SCREEN_DPI = 130


class ReportFigure(Figure):
    """A Figure that a notebook shows even if pyplot was never imported."""

    def draw(self, renderer: Any) -> None:
        with report_style():  # ticks are made only now
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=_SCREEN_DPI)
        return file.getvalue()


def editable(figure: spec.Figure, clock: spec.Clock | None) -> Figure:
    with report_style():
        canvas = ReportFigure(layout="constrained")
        draw(canvas, figure, clock)
    return canvas
