"""The size and cost of a year's report and spreadsheet: `python -m benchmarks.report`.

A short run is repeated to fill a year. The baselines are the short run's page, and pandas writing the same table.
"""

import io
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import cosim
from cosim.folders.csv import timeseries_csv
from cosim.results.maps import MAPS

YEAR_SLOTS = 35_136
_NET6 = {
    "water": {"network": "wntr:Net6"},
    "duration": "24h",
    "slot": "15min",
    "market": {"prices": {"00:00": 0.08, "07:00": 0.24}},
}


def repeated(short: cosim.Result, slots: int, maps: bytes | None = None) -> cosim.Result:
    """With 1 % of noise, without which it would compress far better than a real run. The summary is not scaled."""
    data, rng = short.data.isel(time=np.arange(slots) % short.data.sizes["time"]), np.random.default_rng(0)
    data["time"] = short.data["time"].values[0] + np.arange(slots) * np.timedelta64(short.summary["slot_s"], "s")
    for variable in data.data_vars.values():
        if "time" in variable.dims and variable.dtype.kind == "f":
            variable.values *= rng.normal(1, 0.01, variable.shape)
    # Under another name than `rules`, the report draws both runs.
    return cosim.Result(data, short.summary | {"slots": slots, "scheduler": "repeated"}, {MAPS: maps} if maps else {})


def _cpu_s(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def _drawing_cpu_s(page: Path) -> float:
    """What Chromium's renderer spends until every plot is drawn."""
    from playwright.sync_api import sync_playwright

    from tests.browser import launch, visit

    with sync_playwright() as playwright:
        context = launch(playwright).new_context()
        session = context.new_cdp_session(visit(context, page).page)
        session.send("Performance.enable")
        metrics = session.send("Performance.getMetrics")["metrics"]
    return next(each["value"] for each in metrics if each["name"] == "ProcessTime")


def measure(name: str, short: cosim.Result, folder: Path) -> None:
    year = repeated(short, YEAR_SLOTS, (short.save(folder / "short") / MAPS).read_bytes())
    save_s = _cpu_s(lambda: year.save(folder / "year"))
    page_mb = (folder / "year" / "report.html").stat().st_size / 1e6
    month = year.data.isel(time=slice(YEAR_SLOTS // 12))
    table = pd.read_csv(io.BytesIO(b"".join(timeseries_csv(month))))
    ratio = _cpu_s(lambda: table.to_csv(float_format="%.10g")) / _cpu_s(lambda: list(timeseries_csv(month)))
    tracemalloc.start()
    year.save(folder / "year", force=True)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    year_s, short_s = (_drawing_cpu_s(folder / each / "report.html") for each in ("year", "short"))
    print(
        f"{name}: report {page_mb:.1f} MB, drawn in {year_s:.1f} s of CPU, {year_s / short_s:.1f} times a short one\n"
        f"  saved in {save_s:.1f} s of CPU and {peak_mb:.0f} MB beside "
        f"{year.data.nbytes / 1e6:.0f} MB of results; {table.shape[1]} columns, {ratio:.1f} times as fast as pandas"
    )


if __name__ == "__main__":
    for case, scenario in (("net3-surplus", "net3-surplus"), ("Net6", _NET6)):
        with tempfile.TemporaryDirectory() as scratch:
            measure(case, cosim.run(scenario), Path(scratch))
