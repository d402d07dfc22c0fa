"""Simulates many plans in one call: in compiled code, on a thread for each core, with the plant's very steps."""

import math
import multiprocessing
import os
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from water.arrays import Flags, Floats, Indices
from water.errors import WaterInputError
from water.hydraulics.kernel_tables import Cases, Drive, Outputs, Project, decoded, encoded, project_of
from water.hydraulics.session import Hydraulics, start_states
from water.inp.ageing import with_water_age
from water.network.limits import Limits
from water.network.model import Network, Setting
from water.network.timeline import Timeline
from water.planning.actuators import Actuators

_WORTH_THREADS_S = 0.003
_BLOCK_S = 0.2  # Ctrl-C is answered between blocks
_BLOCKS_BY_THREAD = 4
_CHUNKS, _CHUNK_MIN, _CHUNK_MAX = 8, 8, 64
_NO_FLOWS, _NO_AGES = np.zeros((0, 0)), np.zeros(0)


class Runs(NamedTuple):
    """By plan and slot, and then by pump, tank or node of `Limits.nodes`. Extremes are over the hydraulic steps."""

    power_kw: Floats
    end_level_m: Floats
    lowest_level_m: Floats
    highest_level_m: Floats
    lowest_pressure_m: Floats
    converged: Flags
    others: Floats
    """The encoded states of `Simulator.other_links` at the slot's end."""
    solves: int
    highest_age_h: Floats
    """By demand node, and then by tank. It has no columns unless the plans were given ages to start from."""
    flow_m3s: Floats
    trials: int
    """Of all solves together. A full tank can make one take many."""


class Points(NamedTuple):
    """By operating point, and then by pump, tank or node of `Limits.nodes`. They hold only where `solved`."""

    solved: Flags
    power_kw: Floats
    flow_m3s: Floats
    inflow_m3s: Floats
    pressure_m: Floats
    solves: int
    trials: int


class Simulator:
    """A twin for batches. An action is a row with a choice for each actuator, and all other links follow the file.

    A result depends on its own batch alone: neither on earlier calls, nor on the number of threads.
    """

    def __init__(self, network: Network, timeline: Timeline, limits: Limits, actuators: Actuators) -> None:
        from water.hydraulics.kernel import simulate_cases  # importing numba takes a while, and `rules` never needs it

        self.network, self.timeline, self.limits, self.actuators = network, timeline, limits, actuators
        self._simulate_cases = simulate_cases
        self._drives = _drives(actuators)
        self.other_links = tuple(sorted(network.controlled.difference(self._drives)))
        """Those that the file still controls. Their states are part of a plan's start."""
        self._start_states = start_states(network, timeline)
        self._choices = np.array([len(choices) for choices in actuators.choices], dtype=np.uintp)
        self._step_s = timeline.step_s(network)
        self._threads = thread_count()
        self._opened: dict[tuple[int, bool, bool], tuple[Hydraulics, Project]] = {}
        self._slot_seconds = 2e-6 * len(network.links)
        """How long one slot of one case has lately taken."""

    def encode(self, links: Mapping[str, Setting]) -> Floats:
        """The states of `other_links` as one row. One that is not named is as at the start of the run."""
        states = ((link, links.get(link, self._start_states[link])) for link in self.other_links)
        return np.array([encoded(self.network, link, state) for link, state in states], dtype=float)

    def decode(self, row: Floats) -> dict[str, Setting]:
        states = zip(self.other_links, row.tolist(), strict=True)
        return {link: decoded(self.network, link, state) for link, state in states}

    def run(
        self,
        first_slot: int,
        slots: int,
        level_m: ArrayLike,
        others: ArrayLike,
        times_s: ArrayLike,
        actions: ArrayLike,
        demand_factor: ArrayLike,
        *,
        cold: bool = True,
        step_s: int | None = None,
        age_h: Floats | None = None,
    ) -> Runs:
        """Plans over the same slots, each from its own levels and `others`. `demand_factor` is by slot.

        `actions[n, k]` holds from `times_s[n, k]`, in seconds of the run, which rise from the first slot's start.
        A `cold` plan starts from EPANET's own first guess, as the plant does. Others start from the flows of the plan
        before, which is faster and differs within EPANET's accuracy. `step_s` shortens the hydraulic step.
        From `age_h`, which is by node, the water's age is simulated too.
        """
        times = _whole(times_s)
        if slots < 1 or not times.shape[1] or (times[:, 0] != first_slot * self.timeline.slot_s).any():
            raise ValueError("every plan must begin with the first slot, and last at least that")
        step_s, chunk = (
            min(step_s or self._step_s, self._step_s),
            1 if cold or age_h is not None else _chunk(len(times)),
        )
        arrays = _real(level_m), _real(others), times, _whole(actions), _real(demand_factor)
        ages = _NO_AGES if age_h is None else _real(age_h)
        out, (solves, trials) = self._simulate(Cases(*arrays, ages, int(slots), int(step_s), chunk))
        end_m, lowest_m, highest_m = out.level_m
        by_slot = out.power_kw, end_m, lowest_m, highest_m, out.pressure_m, out.converged, out.others
        return Runs(*by_slot, solves, out.age_h, out.flow_m3s, trials)

    def points(
        self, time_s: ArrayLike, level_m: ArrayLike, others: ArrayLike, actions: ArrayLike, demand_factor: ArrayLike
    ) -> Points:
        """One solution each, from the flows of the one before. All arguments are by point."""
        times = _whole(time_s)[:, None]
        arrays = _real(level_m), _real(others), times, _whole(actions)[:, None], _real(demand_factor)
        out, (solves, trials) = self._simulate(Cases(*arrays, _NO_AGES, 0, self._step_s, _chunk(len(times))))
        flows = out.flow_m3s[:, 0], out.inflow_m3s
        return Points(out.converged[:, 0], out.power_kw[:, 0], *flows, out.pressure_m[:, 0], solves, trials)

    def close(self) -> None:
        while self._opened:
            self._opened.popitem()[1][0].close()

    def _simulate(self, cases: Cases) -> tuple[Outputs, tuple[int, int]]:
        self._check(cases)
        count, slots = len(cases.times_s), cases.slots or 1
        pumps, tanks = len(self.network.pumps), len(self.network.tanks)
        out = Outputs(
            np.empty((count, slots, pumps)),
            np.empty((3, count, cases.slots, tanks)),
            np.empty((count, slots, len(self.limits.nodes))),
            np.empty((count, slots), dtype=bool),
            np.empty((count, cases.slots, len(self.other_links))),
            np.empty((count, slots, len(self.network.demand_nodes) + tanks if len(cases.age_h) else 0)),
            np.empty((count, slots, pumps)),
            _NO_FLOWS if cases.slots else np.empty((count, tanks)),
        )
        if not count:
            return out, (0, 0)
        if count <= cases.chunk:
            return out, self._simulate_cases(self._project(0, cases), cases, out, 0, count)
        return out, self._in_blocks(cases, out)

    def _in_blocks(self, cases: Cases, out: Outputs) -> tuple[int, int]:
        """Each thread takes the next block of whole chunks, until none is left."""
        count, slots = len(cases.times_s), cases.slots or 1
        chunks, expected_s = math.ceil(count / cases.chunk), count * slots * self._slot_seconds
        threads = min(self._threads, chunks, math.ceil(expected_s / _WORTH_THREADS_S))
        blocks = max(_BLOCKS_BY_THREAD * threads if threads > 1 else 1, expected_s / _BLOCK_S)
        size = cases.chunk * math.ceil(chunks / blocks)
        firsts, counts = deque(range(0, count, size)), []

        def work(project: Project) -> None:
            with suppress(IndexError):  # no block is left
                while True:
                    first, started = firsts.popleft(), time.perf_counter()
                    end = min(first + size, count)
                    counts.append(self._simulate_cases(project, cases, out, first, end))
                    self._slot_seconds = max(time.perf_counter() - started, 1e-6) / ((end - first) * slots)

        own, *more = (self._project(k, cases) for k in range(threads))  # EPANET's reader is not thread-safe
        with ThreadPoolExecutor(threads) as pool:  # it starts a thread only for each task
            futures = [pool.submit(work, project) for project in more]
            try:
                work(own)
            finally:
                firsts.clear()
        for future in futures:
            future.result()
        return sum(solves for solves, _ in counts), sum(trials for _, trials in counts)

    def _project(self, thread: int, cases: Cases) -> Project:
        """Plans from the very start get projects whose levels are never set.

        Setting one changes its last digit. Tanks that fill can grow that to centimetres by the end of a day.
        """
        is_start = (
            cases.chunk == 1 and not cases.times_s[0, 0] and (cases.level_m == self.network.initial_level_m).all()
        )
        if (key := (thread, bool(is_start), bool(len(cases.age_h)))) not in self._opened:
            network = with_water_age(self.network) if len(cases.age_h) else self.network
            hydraulics = Hydraulics(network, self.timeline, list(self._drives))
            project = project_of(hydraulics, self.timeline, self.limits.nodes, self._drives, self.other_links)
            if is_start:
                project.tanks["lowest"] = np.inf
            self._opened[key] = hydraulics, project
        return self._opened[key][1]

    def _check(self, cases: Cases) -> None:
        """Compiled code would read past the end of an array."""
        count = len(cases.times_s)
        expected = (
            (count, len(self.network.tanks)),
            (count, len(self.other_links)),
            (*cases.times_s.shape, len(self._choices)),
            (cases.slots or count,),
        )
        shapes = cases.level_m.shape, cases.others.shape, cases.actions.shape, cases.demand_factor.shape
        if shapes != expected:
            raise ValueError(f"levels, others, actions and demand factors have the shapes {shapes}, not {expected}")
        if cases.age_h.shape not in ((0,), (len(self.network.nodes),)):
            raise ValueError("the ages must be by node")
        if (cases.actions.view(np.uintp) >= self._choices).any():
            raise ValueError("an action has a choice that its actuator lacks")


def thread_count() -> int:
    """`PUMPFLEX_THREADS`, or else one for each core. A worker process takes one, as its siblings have the others."""
    if stated := os.environ.get("PUMPFLEX_THREADS"):
        if not (stated.isdecimal() and int(stated)):
            raise WaterInputError(f"PUMPFLEX_THREADS is {stated!r}; it must be a whole number from 1 up")
        return int(stated)
    return 1 if multiprocessing.parent_process() else _cores()


@cache
def _cores() -> int:
    import loky  # it knows a container's share of the cores

    return loky.cpu_count()


def _drives(actuators: Actuators) -> dict[str, Drive]:
    """By driven link, with the interlocked ones last."""
    all_off = np.zeros(len(actuators.links), dtype=np.intp)
    interlocks = {each.link: each for each in actuators.network.interlocks}
    drives = {}
    for k, choices in enumerate(actuators.choices):
        alone = np.arange(len(all_off)) == k
        tried = [actuators.settings(np.where(alone, choice, all_off)) for choice in range(len(choices))]
        for link in tried[0]:
            settings = [each[link] for each in tried]
            if link not in interlocks and (link == actuators.links[k] or len(set(settings)) > 1):
                drives[link] = Drive(k, settings)
    return drives | {link: Drive(None, (each.stopped, each.running), each.pumps) for link, each in interlocks.items()}


def _chunk(count: int) -> int:
    return min(max(math.ceil(count / _CHUNKS), _CHUNK_MIN), _CHUNK_MAX)


def _real(values: ArrayLike) -> Floats:
    """A copy, since the kernel would be compiled again for an array that is read-only or has gaps."""
    return np.array(values, dtype=float, order="C")


def _whole(values: ArrayLike) -> Indices:
    return np.array(values, dtype=np.intp, order="C")
