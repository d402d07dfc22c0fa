"""The grid's share of a slot beside recycled `runpp`, and their agreement: `python -m benchmarks.power_flow`."""

import argparse
import time
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.recycled_runpp import RecycledRunpp
from cosim.case.system import prepare
from cosim.scenario.loading import load_scenario
from cosim.studies.siting.study import operator_of
from grid.files.reader import quiet_pandapower
from grid.flow import AGREEMENT
from grid.loading import load_grid
from grid.model import grid_model
from grid.powerflow import Runpp, fastest_power_flow
from grid.settings import GridSettings

GRIDS = (
    "simbench:1-MV-rural--2-sw",
    "pandapower:cigre_network_mv",
    "pandapower:cigre_network_lv",
    "pandapower:mv_oberrhein",
    "pandapower:example_multivoltage",
    "pandapower:case33bw",
    "pandapower:case118",
)
CASES = 10
BLOCKS = 20


def cpu_ms(work: Callable[[object], object], items: Sequence[object]) -> float:
    started = time.process_time()
    for item in items:
        work(item)
    return 1000 * (time.process_time() - started)


def year(every: int, sharing: str) -> None:
    """`runpp` is timed between blocks of slots, so that both see the same machine."""
    overrides = {"start": "2016-01-01T00:00", "duration": "8784h", "grid.sharing": sharing}
    case = prepare(load_scenario("net3-surplus", overrides))
    operator, slots = operator_of(case), np.arange(0, case.timeline.slots, every)
    runpp, pump_kw = RecycledRunpp(operator.model.net), np.array([pump.rated_kw for pump in case.network.pumps])
    outlook_ms = measure_ms = 0.0
    for block in np.array_split(slots, BLOCKS):
        outlook_ms += cpu_ms(operator.outlook, block.tolist()) / len(slots)
        measure_ms += cpu_ms(lambda slot: operator.measure(slot, pump_kw), block.tolist()) / len(slots)
        runpp.sample(5)
    curtailed = np.mean([operator.outlook(slot).without_pumps.curtailed_kw > 0 for slot in slots.tolist()])
    print(f"{sharing}: {len(slots):,} slots of 2016, {curtailed:.0%} with curtailment, all pumps at their rated power")
    print(f"outlook {outlook_ms:.2f} ms, measure {measure_ms:.2f} ms, recycled runpp {runpp.median_ms:.1f} ms")
    print(f"a slot costs {(outlook_ms + measure_ms) / runpp.median_ms:.2f} of a recycled runpp\n")


def agreement(source: str) -> str:
    """On random loads and infeeds, none of which the check at the start of a run has seen."""
    model = grid_model(load_grid(source)[0], GridSettings(), {})
    power_flow, slow_because, _ = fastest_power_flow(model, [model.nominal])
    cases = list(model.nominal * np.random.default_rng(0).uniform(0.7, 1.1, (CASES, len(model.nominal))))
    differences = [power_flow.solve(powers).differences(Runpp(model).solve(powers)) for powers in cases]
    worst = "".join(f"{max(each[name] for each in differences):17.0e}" for name in AGREEMENT)
    runpp = RecycledRunpp(model.net)
    runpp.sample(5 * CASES)
    times = runpp.median_ms / (cpu_ms(power_flow.solve, 10 * cases) / (10 * CASES))
    return f"{source:32}{len(model.net.bus):6}{worst}{times:14.0f}  {slow_because or ''}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth slot of the year")
    every = parser.parse_args().every
    with quiet_pandapower():
        for sharing in ("most-effective", "pro-rata"):
            year(every, sharing)
        print(f"{'largest difference from runpp':32} buses{''.join(f'{name:>17}' for name in AGREEMENT)}  times faster")
        for source in GRIDS:
            print(agreement(source), flush=True)


if __name__ == "__main__":
    main()
