import pandas as pd
import pytest

from cosim.series.reader import read_series
from cosim.series.source import SeriesFile


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text, bytes or a file, with the keys of a scenario in Berlin."""
    scratch = tmp_path_factory.mktemp("series") / "input.csv"

    def read(content, quantity="price", **keys):
        if isinstance(content, str | bytes):
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            content = scratch
        source = SeriesFile(file=content, **keys)
        return read_series(source, quantity, timezone="Europe/Berlin", key="market.prices")

    return read


@pytest.fixture(scope="session")
def means():
    """The first column's means over the whole series."""

    def means(series, slot="1h"):
        return series.slot_means(pd.date_range(series.start, series.end, freq=slot))[:, 0].tolist()

    return means
