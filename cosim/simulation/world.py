"""The one place that builds and runs a mosaik world."""

import asyncio
import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import mosaik

from cosim.simulation import simulators
from cosim.simulation.interrupts import InterruptGuard
from cosim.simulation.simulators import Parts


def simulate(parts: Parts) -> None:
    """Run every slot."""
    guard = InterruptGuard()
    run_world = partial(_run_world, parts, guard)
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


def _run_world(parts: Parts, guard: InterruptGuard) -> None:
    kinds = [simulators.Iso, simulators.Market, simulators.Water, simulators.PowerGrid, simulators.Settlement]
    # mosaik's time for a slot grows with the square of the simulators, so none is started that has nothing to do.
    kinds = [kind for kind in kinds if parts.system.operator or not kind.FOR_THE_GRID]
    config = {kind.__name__: {"python": f"{simulators.__name__}:{kind.__name__}"} for kind in kinds}
    loop = asyncio.new_event_loop()
    with mosaik.World(
        config,
        time_resolution=parts.system.timeline.slot_s,
        skip_greetings=True,
        configure_logging=False,
        cache=False,
        asyncio_loop=loop,
    ) as world:
        entities = {}
        for kind in kinds:
            count = 1 if kind.FOR_THE_GRID else len(parts.plants)
            created = world.start(kind.__name__).Part.create(count, parts=parts, guard=guard)
            entities[kind] = created * (len(parts.plants) // count)  # one for each utility
        for source, target in itertools.permutations(kinds, 2):
            if source.OUTPUT not in target.INPUTS:
                continue
            for sender, receiver, plant in zip(entities[source], entities[target], parts.plants.values(), strict=True):
                # The feedback: a slot begins with the plant as the last one left it.
                shift = {"time_shifted": True, "initial_data": {source.OUTPUT: plant.measurement}}
                world.connect(sender, receiver, source.OUTPUT, **(shift if source is simulators.Settlement else {}))
        try:
            # The feedback keeps all in step already, so none need also wait for those that it feeds.
            world.run(until=parts.system.timeline.slots, print_progress=False, lazy_stepping=False)
        finally:  # when one simulator fails, mosaik leaves the others waiting, and asyncio complains of each
            loop.run_until_complete(_cancelled(asyncio.all_tasks(loop)))


async def _cancelled(tasks: set[asyncio.Task]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
