"""Two copies of the small town on the grid of two feeders."""

from pathlib import Path

import pandapower as pp

from tests.grid.feeders import FAR, OTHER, two_feeders

TOWN = Path(__file__).parent / "data" / "networks" / "town.inp"


def two_towns(folder, wind_mw=6.0, scheduler="rules"):
    """North is on the windy feeder, and south on the other."""
    pp.to_json(two_feeders(wind_mw), str(folder / "grid.json"))
    return {
        "version": 2,
        "duration": "6h",
        "utilities": {
            name: {"water": {"network": str(TOWN), "scheduler": scheduler}, "pumps": {"Lift": bus}}
            for name, bus in (("north", FAR), ("south", OTHER))
        },
        "market": {"prices": 0.1, "contract": {"capacity_kw": 40, "reward_per_kwh": 0.05}},
        "grid": {"network": str(folder / "grid.json")},
    }
