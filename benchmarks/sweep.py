"""One sweep on one worker and then on two: `python -m benchmarks.sweep`. It takes about 9 minutes on two idle cores.

Each time is that of the whole command, with its imports, the start of its cluster and the writing of its files.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import cosim

TARGET = 1.7
SCENARIO, FIXED = "net3-surplus", {"grid.signal": "random", "slot": "1h"}


def case_seconds() -> float:
    cosim.run(SCENARIO, FIXED | {"duration": "2h"})  # pays for the imports
    return float(np.mean([cosim.run(SCENARIO, FIXED | {"seed": seed}).summary["wall_seconds"] for seed in range(2)]))


def timed_sweep(seeds: int, workers: int, out: Path) -> tuple[float, xr.Dataset]:
    fixed = [f"--set={key}={value}" for key, value in FIXED.items()]
    varied = ["--vary=market.contract.capacity_kw=300,400", f"--seeds={seeds}"]
    command = [sys.executable, "-m", "cosim", "sweep", SCENARIO, *fixed, *varied]
    started = time.perf_counter()
    subprocess.run([*command, f"--workers={workers}", f"--out={out}"], check=True, capture_output=True)
    return time.perf_counter() - started, xr.load_dataset(out / "sweep.nc")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=240, help="about how long the sweep is to take one worker")
    seeds = max(round(parser.parse_args().seconds / (2 * case_seconds())), 1)
    with tempfile.TemporaryDirectory() as scratch:
        (one_s, one), (two_s, two) = (timed_sweep(seeds, workers, Path(scratch, str(workers))) for workers in (1, 2))
    print(f"{one['status'].size} cases of {SCENARIO} under two-step, with a random signal and slots of 1 h")
    for label, seconds, data in (("one worker ", one_s, one), ("two workers", two_s, two)):
        print(f"{label}: {seconds:6.1f} s, with {float(data['wall_seconds'].mean()):.2f} s in the mean case")
    print(f"ratio: {one_s / two_s:.2f} (target {TARGET})")
    print(f"largest difference between their bills: {float(abs(one['net_cost'] - two['net_cost']).max()):.3g}")


if __name__ == "__main__":
    main()
