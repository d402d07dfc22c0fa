"""The one place that builds and runs a mosaik world."""

import asyncio
import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import mosaik

from cosim.errors import RunError
from cosim.simulation.agents import KNOWN_ERRORS
from cosim.simulation.devices import BusReadings, DeviceLoads, simulator_id, start_device
from cosim.simulation.interrupts import InterruptGuard
from cosim.simulation.open_pass import OpenPass
from cosim.simulation.simulators import Iso, Market, PowerGrid, Settlement
from cosim.simulation.slot_simulator import SlotSimulator, WorldStopped
from cosim.simulation.water_simulator import WaterSimulator

_SIMULATORS: tuple[type[SlotSimulator], ...] = (Iso, Market, WaterSimulator, PowerGrid, Settlement)
_FOR_DEVICES = (BusReadings, DeviceLoads)
_FEEDBACK: dict[str, Any] = {"time_shifted": True, "initial_data": {"settled": None}}
"""A slot begins once the last is settled."""


def simulate(running: OpenPass) -> None:
    """Run every slot."""
    guard = InterruptGuard()
    run_world = partial(_run_world, running, guard)
    with suppress(WorldStopped):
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


def _run_world(running: OpenPass, guard: InterruptGuard) -> None:
    # mosaik's time for a slot grows with the square of the simulators, so none is started that has nothing to do.
    kinds = [kind for kind in _SIMULATORS if running.system.operator or not kind.FOR_THE_GRID]
    config = {kind.__name__: {"python": f"{kind.__module__}:{kind.__name__}"} for kind in (*kinds, *_FOR_DEVICES)}
    devices = running.system.devices
    config |= {simulator_id(number): {"python": device.python} for number, device in enumerate(devices.values())}
    loop = asyncio.new_event_loop()
    with mosaik.World(config, skip_greetings=True, configure_logging=False, cache=False, asyncio_loop=loop) as world:
        entities, utilities = {}, len(running.plants)
        for kind in kinds:
            model = getattr(world.start(kind.__name__, running=running, guard=guard), kind.MODEL)
            entities[kind] = [model()] * utilities if kind.FOR_THE_GRID else model.create(utilities)
        for source, target in itertools.permutations(kinds, 2):
            if source.OUTPUT in target.INPUTS:
                for sender, receiver in zip(entities[source], entities[target], strict=True):
                    world.connect(sender, receiver, source.OUTPUT, **(_FEEDBACK if source is Settlement else {}))
        if devices:
            readings = world.start(BusReadings.__name__, running=running, guard=guard).Part.create(len(devices))
            loads = world.start(DeviceLoads.__name__, running=running, guard=guard).Part()
            world.connect(entities[Settlement][0], readings[0], "settled", **_FEEDBACK)
            world.connect(readings[0], loads, "surplus_kw")  # so that the readings come first
            world.connect(loads, entities[Iso][0], DeviceLoads.OUTPUT)
            for number, (name, device) in enumerate(devices.items()):
                start_device(world, number, name, device, readings[number], loads)
        try:
            # The feedback keeps all in step already, so none need also wait for those that it feeds.
            world.run(until=running.system.timeline.duration_s, print_progress=False, lazy_stepping=False)
        except (*KNOWN_ERRORS, WorldStopped):
            raise
        except Exception as error:  # our own simulators name theirs
            if not devices:
                raise
            failure = f"one of grid.simulators ({', '.join(devices)}) failed in slot {len(running.logs)}"
            raise RunError(f"{failure}: {type(error).__name__}: {error}") from error
        finally:  # when one simulator fails, mosaik leaves the others waiting, and asyncio complains of each
            loop.run_until_complete(_cancelled(asyncio.all_tasks(loop)))


async def _cancelled(tasks: set[asyncio.Task]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
