"""The one place that builds and runs a mosaik world."""

import asyncio
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import mosaik

from cosim.case.case import Case
from cosim.simulation import simulators
from cosim.simulation.agents import Agents
from cosim.simulation.interrupts import InterruptGuard
from cosim.simulation.simulators import SlotLog
from grid.operator import GridState
from market.tariffs import PeakMeter
from water.plant.plant import Plant


def simulate(case: Case, agents: Agents, plant: Plant, record: Callable[[SlotLog], None]) -> None:
    """Run every slot, and hand each to `record` when it is finished."""
    guard = InterruptGuard()
    run_world = partial(_run_world, case, agents, plant, record, guard)
    with suppress(simulators.WorldStopped):
        if not _in_event_loop():
            with guard.on_signals():
                run_world()
        else:  # as in Jupyter. mosaik needs a loop to itself, and so gets a thread
            with ThreadPoolExecutor(1, "pumpflex") as thread:
                try:
                    thread.submit(run_world).result()
                except KeyboardInterrupt as interrupt:
                    guard.interrupt(interrupt)
    if guard.stop:
        raise guard.stop


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _run_world(
    case: Case, agents: Agents, plant: Plant, record: Callable[[SlotLog], None], guard: InterruptGuard
) -> None:
    candidates = {
        simulators.Iso: case.operator,
        simulators.Offers: agents.bidding,
        simulators.Market: agents.programme,
        simulators.Forecasts: agents.forecaster if agents.forecaster.is_wanted else None,
        simulators.WaterAgent: agents.scheduler,
        simulators.WaterPlant: plant,
        simulators.PowerGrid: case.operator,
        simulators.Settlement: PeakMeter(case.demand_charge_per_kw, case.calendar),
    }
    # mosaik's time for a slot grows with the square of the simulators, so none is started that has nothing to do.
    parts = {kind: part for kind, part in candidates.items() if part is not None}
    config = {kind.__name__: {"python": f"{simulators.__name__}:{kind.__name__}"} for kind in parts}
    loop = asyncio.new_event_loop()
    with mosaik.World(
        config,
        time_resolution=case.timeline.slot_s,
        skip_greetings=True,
        configure_logging=False,
        cache=False,
        asyncio_loop=loop,
    ) as world:
        recorder = simulators.Recorder(record, has_grid=case.operator is not None)
        shared = {"case": case, "guard": guard, "recorder": recorder}
        entities = {kind: world.start(kind.__name__).Part(part=part, **shared) for kind, part in parts.items()}
        # The feedback: the agent sees the plant and the bill as the last slot left them.
        fed_back = {"measurement": plant.measurement, "peak_kw": 0.0, "metered": (0.0, 0.0), "grid_state": GridState()}
        for source, target in itertools.permutations(parts, 2):
            for name in (name for name in source.OUTPUTS if name in target.INPUTS):
                shift = {"time_shifted": True, "initial_data": {name: fed_back[name]}} if name in fed_back else {}
                world.connect(entities[source], entities[target], name, **shift)
        try:
            # The feedback keeps all in step already, so none need also wait for those that it feeds.
            world.run(until=case.timeline.slots, print_progress=False, lazy_stepping=False)
        finally:  # when one simulator fails, mosaik leaves the others waiting, and asyncio complains of each
            loop.run_until_complete(_cancelled(asyncio.all_tasks(loop)))


async def _cancelled(tasks: set[asyncio.Task]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
