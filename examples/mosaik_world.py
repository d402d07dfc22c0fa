"""A utility in a mosaik world of one's own, with prices from mosaik-csv and a grid from mosaik-pandapower-2.

python examples/mosaik_world.py
"""

import tempfile
from pathlib import Path

import mosaik
import pandapower.networks
import pandas as pd

SIMULATORS: mosaik.SimConfig = {
    "Water": {"python": "pumpflex:WaterSimulator"},
    "CSV": {"python": "mosaik_csv:CSV"},
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Writer": {"python": "mosaik_csv_writer:CSVWriter"},
}
SCENARIO = {"version": 2, "duration": "6h", "water": {"network": "wntr:Net1", "scheduler": "two-step"}}
START, STEP_S, BUS = "2025-06-02 00:00:00", 3600, 11


def simulate(folder: Path) -> pd.DataFrame:
    hours = pd.date_range(START, periods=7, freq="h", name="time")
    pd.DataFrame({"price": [0.08, 0.08, 0.08, 0.24, 0.24, 0.24, 0.24]}, hours).to_csv(folder / "prices.csv")

    with mosaik.World(SIMULATORS, skip_greetings=True) as world:
        utility = world.start("Water", step_size=STEP_S).Utility(scenario=SCENARIO)
        prices = world.start("CSV", sim_start=START, datafile=str(folder / "prices.csv")).Data()
        grid = world.start("Grid", step_size=STEP_S).Grid(net=pandapower.networks.create_cigre_network_mv())
        writer = world.start("Writer", start_date=START, output_file=str(folder / "out.csv")).CSVWriter(buff_size=1)
        bus = next(child for child in grid.children if child.eid == f"Bus-{BUS}")
        tank = next(child for child in utility.children if child.type == "Tank")

        world.connect(prices, utility, ("price", "price_per_kwh"))
        world.connect(utility, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        world.connect(utility, writer, "P[MW]", "cost")
        world.connect(tank, writer, "level_m")
        world.connect(bus, writer, "Vm[pu]")
        world.run(until=6 * STEP_S, print_progress=False)

    return pd.read_csv(folder / "out.csv", index_col=0).rename(columns=lambda name: name.split("-")[-1])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(simulate(Path(scratch)).round(4))
