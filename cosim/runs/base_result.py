"""What the results of a run and of every study have in common."""

import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from cosim.errors import InputError, did_you_mean
from cosim.report.headline import Headline
from cosim.report.page import Page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Folder = str | os.PathLike[str]


class BaseResult(ABC):
    """What every result has. In a notebook it shows itself as the first screen of its report."""

    data: xr.Dataset
    """Its arrays, with their units, as an xarray Dataset."""
    summary: dict[str, Any]
    """Its figures as plain values."""

    @abstractmethod
    def save(self, dir: Folder, *, force: bool = False) -> Path:
        """Writes the folder that the command would, and returns it. An earlier result gives way only with `force`."""

    @abstractmethod
    def _page(self) -> Page:
        """Its report."""

    @abstractmethod
    def _headline(self) -> Headline:
        """The first screen of its report."""

    @property
    def figures(self) -> dict[str, str]:
        """The titles of the report's figures, by the names that `plot` takes."""
        return {each.name: each.title for each in self._page().figures}

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's `figures`, by default the first, as a matplotlib Figure to edit, show or save."""
        from cosim.report.figures.editable import editable  # matplotlib is slow to import

        page = self._page()
        by_name = {each.name: each for each in page.figures}
        if not by_name:
            raise InputError("this result has no figure")
        if name is not None and not (isinstance(name, str) and name in by_name):
            raise InputError(
                f"there is no figure {name!r} among {', '.join(by_name)}{did_you_mean(str(name), by_name)}"
            )
        return editable(page.figures[0] if name is None else by_name[name], page.clock)

    def __repr__(self) -> str:
        return self._headline().text()

    def _repr_html_(self) -> str:
        return self._headline().html()
