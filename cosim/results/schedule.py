"""`schedule.csv`: a row for each time that a link is on."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from cosim.results.spreadsheet import BYTE_ORDER_MARK, plain_text, text_cell
from cosim.results.wording import Table
from cosim.study import Study
from water.network import Network, Setting
from water.run_file import Command

SCHEDULE = "schedule.csv"
_HEADER = ["link", "start", "end", "setting"]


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


def _is_on(spell: Spell, network: Network) -> bool:
    """A setting of zero stops a pump or a flow control valve. Other valves pass water at that."""
    if network.links[network.link_index[spell.link]].kind in ("pump", "FCV") and spell.setting == 0:
        return False
    return spell.setting != "closed"


def schedule_csv(study: Study, switchings: Sequence[Command]) -> bytes:
    first, zone = study.edges[0].to_pydatetime(), ZoneInfo(study.scenario.timezone)

    def local(time_s: int) -> str:
        return (first + timedelta(seconds=int(time_s))).astimezone(zone).isoformat()

    lines = [",".join(_HEADER)]
    for spell in sorted(spells(switchings, study.timeline.duration_s)):
        if _is_on(spell, study.network):
            setting = spell.setting if isinstance(spell.setting, str) else f"{spell.setting:g}"
            lines.append(",".join((text_cell(spell.link), local(spell.start_s), local(spell.end_s), setting)))
    text = "\n".join(lines) + "\n"
    return text.encode() if text.isascii() else BYTE_ORDER_MARK + text.encode()


def schedule_table(files: Mapping[str, bytes]) -> Table | None:
    """The file for reading on a page. None if it is missing, or is no longer as the run wrote it."""
    try:
        header, *rows = csv.reader(io.StringIO(files[SCHEDULE].decode("utf-8-sig"), newline=""))
        spans = [
            (link, datetime.fromisoformat(start), datetime.fromisoformat(end), setting)
            for link, start, end, setting in rows
        ]
    except (KeyError, ValueError, csv.Error):
        return None
    offsets = {moment.utcoffset() for _, start, end, _ in spans for moment in (start, end)}
    if header != _HEADER or None in offsets:
        return None
    table: Table = [("Link", "On from", "Until", "For", "Setting")]
    for link, start, end, setting in spans:
        times = (_time_text(moment, with_offset=len(offsets) > 1) for moment in (start, end))
        minutes = (end.replace(second=0) - start.replace(second=0)) // timedelta(minutes=1)
        table.append((plain_text(link), *times, f"{minutes // 60} h {minutes % 60:02} min", setting))
    return table


def _time_text(moment: datetime, *, with_offset: bool) -> str:
    text = f"{moment:%a %Y-%m-%d %H:%M}"
    return f"{text} {moment.isoformat()[19:]}" if with_offset else text
