"""A step of `Simulation` and of `PumpEnv`, beside a slot of `run`: `python -m benchmarks.stepping`.

The slot is one of `rules`, the cheapest that there is, timed from the first slot to the last and so without the loading
and the results. All are CPU times, and the least of three runs.
"""

import time
from collections.abc import Callable
from functools import partial

import pumpflex
from cosim.runs.runner import run_with_progress

_CASES = {
    "Net1, no grid": ("wntr:Net1", {"duration": "240h", "slot": "1h", "market.prices": 0.2}),
    "net3-surplus": ("net3-surplus", {"water.scheduler.name": "rules"}),
}


def slot_of_run_s(scenario: str, overrides: dict[str, object]) -> float:
    stamps_s: list[float] = []
    run_with_progress(scenario, overrides, lambda name, done, total: stamps_s.append(time.process_time()))
    return (stamps_s[-1] - stamps_s[1]) / (len(stamps_s) - 2)


def step_of_simulation_s(simulation: pumpflex.Simulation) -> float:
    observation, done, pumps = simulation.reset(), False, simulation.context.pumps
    began_s = time.process_time()
    while not done:
        set_points = pumpflex.SetPoints(dict.fromkeys(pumps, float(observation.slot % 8 < 5)))
        observation, _, done = simulation.step(set_points)
    return (time.process_time() - began_s) / observation.slot


def step_of_environment_s(env: pumpflex.PumpEnv) -> float:
    steps, spent_s = 0, 0.0
    for day in range(env.days):
        env.reset(options={"day": day})
        began_s, done = time.process_time(), False
        while not done:
            done, steps = env.step([int(steps % 8 < 5)] * len(env.links))[2], steps + 1
        spent_s += time.process_time() - began_s
    return spent_s / steps


def least_ms(timed: Callable[[], float]) -> float:
    return 1000 * min(timed() for _ in range(3))


def main() -> None:
    print(
        "| Scenario | A slot of `run` | `Simulation.step` | Ratio | `PumpEnv.step` | Ratio |\n|---|--:|--:|--:|--:|--:|"
    )
    for name, (scenario, overrides) in _CASES.items():
        slot_ms = least_ms(partial(slot_of_run_s, scenario, overrides))
        steps_ms = (
            least_ms(partial(step_of_simulation_s, pumpflex.Simulation(scenario, overrides))),
            least_ms(partial(step_of_environment_s, pumpflex.PumpEnv(scenario, overrides))),
        )
        cells = (f"{each:.2f} ms | {each / slot_ms:.2f}" for each in steps_ms)
        print(f"| {name} | {slot_ms:.2f} ms | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
