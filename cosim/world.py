"""The one place that builds and runs a mosaik world."""

import asyncio
import itertools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import mosaik

from cosim import simulators
from cosim.errors import RunError
from cosim.forecasts import Forecaster
from cosim.simulators import SlotLog
from cosim.study import Study
from market.settlement import PeakMeter
from water import Scheduler
from water.plant import Plant


def simulate(
    study: Study, scheduler: Scheduler, forecaster: Forecaster, plant: Plant, on_slot: Callable[[int], None]
) -> list[SlotLog]:
    """Run every slot. `on_slot` hears how many are done."""
    logs: list[SlotLog] = []
    cancelled = threading.Event()

    def record(log: SlotLog) -> None:
        logs.append(log)
        on_slot(len(logs))
        if cancelled.is_set():
            raise RunError("the run was interrupted")

    run_world = partial(_run_world, study, scheduler, forecaster, plant, record)
    if not _in_event_loop():
        run_world()
    else:  # as in Jupyter. mosaik needs a loop to itself, and so gets a thread, which stops after its slot
        with ThreadPoolExecutor(1, "pumpflex") as thread:
            try:
                thread.submit(run_world).result()
            finally:
                cancelled.set()
    if len(logs) < study.timeline.slots:  # mosaik swallows Ctrl-C
        raise KeyboardInterrupt
    return logs


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _run_world(
    study: Study, scheduler: Scheduler, forecaster: Forecaster, plant: Plant, record: Callable[[SlotLog], None]
) -> None:
    parts = {
        simulators.Iso: None,
        simulators.Market: None,
        simulators.Forecasts: forecaster,
        simulators.WaterAgent: scheduler,
        simulators.WaterPlant: plant,
        simulators.PowerGrid: None,
        simulators.Settlement: PeakMeter(study.demand_charge_per_kw),
        simulators.Recorder: record,
    }
    config = {kind.__name__: {"python": f"{simulators.__name__}:{kind.__name__}"} for kind in parts}
    loop = asyncio.new_event_loop()
    with mosaik.World(
        config, time_resolution=study.timeline.slot_s, skip_greetings=True, configure_logging=False, asyncio_loop=loop
    ) as world:
        entities = {kind: world.start(kind.__name__).Part(study=study, part=part) for kind, part in parts.items()}
        # The feedback: the agent sees the plant and the bill as the last slot left them.
        fed_back = {"measurement": plant.measurement, "peak_kw": 0.0}
        for source, target in itertools.permutations(parts, 2):
            for name in (name for name in source.OUTPUTS if name in target.INPUTS):
                shift = {"time_shifted": True, "initial_data": {name: fed_back[name]}} if name in fed_back else {}
                world.connect(entities[source], entities[target], name, **shift)
        try:
            world.run(until=study.timeline.slots, print_progress=False)
        finally:  # when one simulator fails, mosaik leaves the others waiting, and asyncio complains of each
            loop.run_until_complete(_cancelled(asyncio.all_tasks(loop)))


async def _cancelled(tasks: set[asyncio.Task]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
