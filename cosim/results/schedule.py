"""`schedule.csv`: a row for each time that a link is on."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from cosim.case.case import Case
from cosim.folders.csv import BYTE_ORDER_MARK, text_cell
from water.inp.writer import Command
from water.network.model import Network, Setting

SCHEDULE = "schedule.csv"
SCHEDULE_HEADER = ["link", "start", "end", "setting"]


class Spell(NamedTuple):
    """A link keeps one setting from `start_s` to `end_s`, in seconds from the start of the run."""

    start_s: int
    link: str
    end_s: int
    setting: Setting


def spells(switchings: Sequence[Command], duration_s: int) -> Iterator[Spell]:
    """Of settings given at the same moment, the last holds."""
    by_link: dict[str, dict[int, Setting]] = {}
    for time_s, link, setting in switchings:
        if time_s < duration_s:
            by_link.setdefault(link, {})[time_s] = setting if isinstance(setting, str) else float(f"{setting:.6g}")
    for link, settings in by_link.items():
        changes: list[tuple[int, Setting]] = []
        for time_s, setting in sorted(settings.items()):
            if not changes or setting != changes[-1][1]:
                changes.append((time_s, setting))
        ends_s = [time_s for time_s, _ in changes[1:]] + [duration_s]
        for (start_s, setting), end_s in zip(changes, ends_s, strict=True):
            yield Spell(start_s, link, end_s, setting)


def schedule_csv(case: Case, switchings: Sequence[Command]) -> bytes:
    first, zone = case.edges[0].to_pydatetime(), ZoneInfo(case.scenario.timezone)

    def local(time_s: int) -> str:
        return (first + timedelta(seconds=int(time_s))).astimezone(zone).isoformat()

    lines = [",".join(SCHEDULE_HEADER)]
    for spell in sorted(spells(switchings, case.timeline.duration_s)):
        if _is_on(spell, case.network):
            setting = spell.setting if isinstance(spell.setting, str) else f"{spell.setting:g}"
            lines.append(",".join((text_cell(spell.link), local(spell.start_s), local(spell.end_s), setting)))
    text = "\n".join(lines) + "\n"
    return text.encode() if text.isascii() else BYTE_ORDER_MARK + text.encode()


def _is_on(spell: Spell, network: Network) -> bool:
    """A setting of zero stops a pump or a flow control valve. Other valves pass water at that."""
    if network.links[network.link_index[spell.link]].kind in ("pump", "FCV") and spell.setting == 0:
        return False
    return spell.setting != "closed"
