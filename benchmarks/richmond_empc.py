"""`empc` with its default options on Richmond Pruned, beside trigger levels and the paper.

    python -m benchmarks.richmond_empc Richmond_Pruned_TriggerLevels.inp

Costs and levels are those of each run's replay.inp in plain EPANET. Volumes are the plant's.
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.plain_epanet import replay
from cosim import InputError
from cosim.studies.reproduce.empc import TABLE_3, authors_network, run_case
from water.network.model import Network
from water.network.timeline import Timeline, own_tariffs


def measure(network: Network, demand_l_s: int, scheduler: str) -> tuple[float, str]:
    """Pence per m3, and the other columns of a row."""
    started = time.process_time()
    result = run_case(network, demand_l_s, {"name": scheduler})
    cpu_s, summary = time.process_time() - started, result.summary
    with tempfile.TemporaryDirectory() as folder:
        plain = replay(result.save(Path(folder, "run")) / "replay.inp")
    timeline = Timeline(3600, summary["slots"], network.times.start_clock_s)
    pence = float((plain.step_kwh * own_tariffs(network, timeline, timeline.slots)[plain.time_s[:-1] // 3600]).sum())
    counts = " | ".join(str(summary[key]) for key in ("pump_starts", "violations", "fallback_slots"))
    columns = f"{pence / 100:.2f} | {summary['supplied_m3']:.0f} | {plain.level_m.min():.3f} | {counts} | {cpu_s:.0f}"
    return pence / summary["supplied_m3"], columns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path)
    try:
        network = authors_network(parser.parse_args().network)
    except InputError as error:
        parser.error(str(error))
    print("| L/s | Scheduler | p/m³ | Over the paper | £ | m³ | Lowest, m | Starts | Violations | Fallbacks | CPU, s |")
    print("|---" * 11 + "|")
    for demand, (volume_m3, _, pounds) in TABLE_3.items():
        for scheduler in ("rules", "empc"):
            per_m3, columns = measure(network, demand, scheduler)
            over = per_m3 / (100 * pounds / volume_m3) - 1
            print(f"| {demand} | {scheduler} | {per_m3:.3f} | {100 * over:+.1f} % | {columns} |", flush=True)


if __name__ == "__main__":
    main()
