"""Trigger-level control from a scenario, written into the file in place of those pumps' own controls."""

from collections.abc import Mapping

from water.controls import taken_over
from water.inp import InpText, join_words
from water.names import require_known
from water.network import Network
from water.run_file import control_word
from water.settings import Trigger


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
            for link, setting in network.with_ties({pump: speed}).items():
                condition = ("IF", "NODE", trigger.tank, side, f"{level_m / network.units.length_m:.6f}")
                lines.append(" " + join_words(("LINK", link, control_word(network, link, setting), *condition)))
                links.add(link)
    return taken_over(network.text, links).extended("CONTROLS", [";Trigger levels from the scenario", *lines])
