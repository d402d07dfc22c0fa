"""What the rest of the horizon will cost from given tank levels: a backward pass on the surrogate."""

import numpy as np
from scipy.ndimage import map_coordinates

from water.network import Indices
from water.schedulers.lookahead.surrogate import Surrogate
from water.toolkit import Floats

GRID_POINTS = {1: 600, 2: 60, 3: 16, 4: 8}
"""Along each tank, by the number of tanks."""
_SOFTNESS = 0.1  # a grid smears a limit, so it is priced below its true weight


class CostToGo:
    """For a network that is one group. `switching` is the price of going from one option to another."""

    def __init__(self, surrogate: Surrogate, switching: Floats) -> None:
        horizon, shape = surrogate.horizon, (GRID_POINTS[surrogate.tanks],) * surrogate.tanks
        self._low = np.min([stage.least for stage in surrogate.stages], axis=0)
        self.span = np.maximum(surrogate.full - self._low, 1e-6)
        self._cell = self.span / (shape[0] - 1)
        grid = self._low + self._cell * np.indices(shape).reshape(surrogate.tanks, -1).T
        price, options = _SOFTNESS * horizon.cost_scale, np.arange(len(switching))
        value = (price * surrogate.final_missed(grid))[None]
        self._values = [value.reshape(-1, *shape)]
        for period in range(horizon.periods - 1, 0, -1):
            step = surrogate.step(period, grid, surrogate.stages[period].effects[:, None, :])
            taken = np.array([self._interpolated(-1, int(option), step.level[option]) for option in options])
            taken += step.bill + price * step.missed + 10 * horizon.cost_scale * ~surrogate.allowed[period, :, None]
            befores = options if switching.any() else options[:1]
            value = np.array([(taken + switching[before, :, None]).min(axis=0) for before in befores])
            self._values.append(value.reshape(-1, *shape))
        self._values.reverse()
        self.nominal_s = 2.5e-7 * horizon.periods * len(options) * len(grid)

    def _interpolated(self, period: int, option: int, level: Floats) -> Floats:
        values = self._values[period]
        return map_coordinates(
            values[option % len(values)], ((level - self._low) / self._cell).T, order=1, mode="nearest"
        )

    def after(self, period: int, options: Indices, level: Floats) -> Floats:
        """For cases that took these options in `period` and ended it at these levels."""
        found = np.empty(len(options))
        for option in np.unique(options):
            found[options == option] = self._interpolated(period, option, level[options == option])
        return found
