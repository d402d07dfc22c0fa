"""The one place that builds and runs a mosaik world."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import mosaik

from cosim import simulators
from cosim.errors import RunError
from cosim.simulators import SlotLog
from cosim.study import Study
from water import Scheduler
from water.plant import Plant


def simulate(study: Study, scheduler: Scheduler, plant: Plant, on_slot: Callable[[int], None]) -> list[SlotLog]:
    """Run every slot. `on_slot` hears how many are done."""
    logs: list[SlotLog] = []
    cancelled = threading.Event()

    def record(log: SlotLog) -> None:
        logs.append(log)
        on_slot(len(logs))
        if cancelled.is_set():
            raise RunError("the run was interrupted")

    # mosaik needs an event loop to itself, and in Jupyter the calling thread already runs one.
    with ThreadPoolExecutor(1, "pumpflex") as thread:
        try:
            thread.submit(_run_world, study, scheduler, plant, record).result()
        finally:
            cancelled.set()
    return logs


def _run_world(study: Study, scheduler: Scheduler, plant: Plant, record: Callable[[SlotLog], None]) -> None:
    parts = {
        simulators.Iso: None,
        simulators.Market: None,
        simulators.WaterAgent: scheduler,
        simulators.WaterPlant: plant,
        simulators.PowerGrid: None,
        simulators.Settlement: None,
        simulators.Recorder: record,
    }
    config = {kind.__name__: {"python": f"{simulators.__name__}:{kind.__name__}"} for kind in parts}
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    with mosaik.World(
        config, time_resolution=study.timeline.slot_s, skip_greetings=True, configure_logging=False, asyncio_loop=loop
    ) as world:
        entities = {kind: world.start(kind.__name__).Part(study=study, part=part) for kind, part in parts.items()}
        for source in parts:
            for target in parts:
                names = [name for name in source.OUTPUTS if name in target.INPUTS]
                if names == ["measurement"]:  # the feedback: the agent sees the plant as the last slot left it
                    initial = {"measurement": plant.measurement}
                    world.connect(entities[source], entities[target], *names, time_shifted=True, initial_data=initial)
                elif names:
                    world.connect(entities[source], entities[target], *names)
        world.run(until=study.timeline.slots, print_progress=False)
