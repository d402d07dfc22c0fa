"""Writes a scenario's measured levels and trigger levels into the file, in place of its own."""

from collections.abc import Mapping

from water.epanet.inp_text import InpText, join_words
from water.errors import WaterInputError
from water.inp.controls import taken_over
from water.inp.writer import control_word
from water.names import require_known
from water.network.model import Network
from water.settings import Trigger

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


def with_triggers(network: Network, triggers: Mapping[str, Trigger]) -> InpText:
    speeds = {pump.id: pump.speed_max for pump in network.pumps}
    require_known(triggers, speeds, "pump", "water.triggers")
    lines, links = [], set()
    for pump, trigger in triggers.items():
        require_known([trigger.tank], [tank.id for tank in network.tanks], "tank", f"water.triggers.{pump}.tank")
        for speed, side, level_m in (
            (speeds[pump], "BELOW", trigger.start_below_m),
            (0.0, "ABOVE", trigger.stop_above_m),
        ):
            for link, setting in network.with_interlocks({pump: speed}).items():
                condition = ("IF", "NODE", trigger.tank, side, f"{level_m / network.units.length_m:.6f}")
                lines.append(" " + join_words(("LINK", link, control_word(network, link, setting), *condition)))
                links.add(link)
    return taken_over(network.text, links).extended("CONTROLS", [";Trigger levels from the scenario", *lines])
