"""Measured tank levels from a scenario, written into the file in place of its own."""

from collections.abc import Mapping

from water.errors import WaterInputError
from water.inp import InpText
from water.names import require_known
from water.network import Network

_INITIAL, _LOWEST, _HIGHEST = 2, 3, 4  # words of a line in [TANKS]
_ROUNDING_M = 0.005  # a level typed to the centimetre may lie just past the end of a tank that is given in feet


def with_initial_levels(network: Network, levels_m: Mapping[str, float]) -> InpText:
    tanks = {tank.id: tank for tank in network.tanks}
    require_known(levels_m, tanks, "tank", "water.initial_level_m")
    edits = {}
    for line in network.text.section("TANKS"):
        if (level_m := levels_m.get(line.words[0])) is None:
            continue
        tank, words = tanks[line.words[0]], list(line.words)
        if not tank.min_level_m - _ROUNDING_M <= level_m <= tank.max_level_m + _ROUNDING_M:
            raise WaterInputError(
                f"water.initial_level_m.{tank.id}: {level_m:g} m is outside the tank's range, {tank.min_level_m:g} to "
                f"{tank.max_level_m:g} m. Levels count in metres from the tank's floor"
            )
        if level_m <= tank.min_level_m:
            words[_INITIAL] = words[_LOWEST]
        elif level_m >= tank.max_level_m:
            words[_INITIAL] = words[_HIGHEST]
        else:
            words[_INITIAL] = f"{level_m / network.units.length_m:.12g}"
        edits[line.index] = words
    return network.text.reworded(edits)
