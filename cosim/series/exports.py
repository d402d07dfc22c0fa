"""What the exports of ENTSO-E, SMARD, CAISO OASIS and gridstatus leave unsaid."""

import re
from dataclasses import dataclass
from datetime import tzinfo

from cosim.series.source import Origin
from cosim.series.table import Column, SeriesTable, folded
from cosim.series.timestamps import month_offset_s

_LATER_AUCTION = re.compile(r"(?:Sequence )+[2-9]", re.IGNORECASE)
_LATER_NUMBER = re.compile("[2-9]")
_SMARD = re.compile(r"\] (?:Original|Berechnete |Calculated ) ?(?:(?P<german>auflösungen)|resolutions)$", re.IGNORECASE)


@dataclass(frozen=True)
class Export:
    """A provider's layout that has been recognised, and the unit that it leaves unsaid."""

    name: str
    value: Column | None
    """The column that holds the series, where the layout has one."""
    unit: str


def recognise(table: SeriesTable) -> Export | None:
    if table.columns[0].header.startswith("MTU") and (value := table.find("Day-ahead Price")):
        return Export("ENTSO-E", value, "per MWh")
    if table.find("INTERVALSTARTTIME_GMT", "INTERVAL_START_GMT"):
        # OASIS calls its value column MW even when it holds prices.
        value = table.find("MW", "PRC", "VALUE", "LMP_PRC")
        item = table.find("XML_DATA_ITEM", "DATA_ITEM")
        items = item.sample if item else []
        if table.find("LMP_TYPE") or any(name.startswith("LMP") for name in items):
            return Export("CAISO OASIS", value, "USD/MWh")
        if table.find("MW") and not any("PRC" in name for name in items):
            return Export("CAISO OASIS", value, "MW")
    elif table.find("Interval Start", "interval_start_utc", "interval_start_local") or table.find("Market"):
        if value := table.find("LMP", "SPP"):
            return Export("gridstatus", value, "USD/MWh")
        if table.find("Time") and table.find("Interval End") and table.find("Load", "Load Forecast", "Solar"):
            return Export("gridstatus", None, "MW")
    return None


def currency_of(table: SeriesTable) -> str | None:
    """ENTSO-E names it in a column of its own."""
    column = table.find("Currency")
    codes = set(column.sample) if column else set()
    return codes.pop() if len(codes) == 1 and re.fullmatch("[A-Z]{3}", min(codes)) else None


def smard_numbers(table: SeriesTable) -> list[str]:
    """A number as a SMARD file in this language writes it, which settles what 1.234 means."""
    header = _smard_header(table)
    return [] if header is None else ["0,5" if header["german"] else "0.5"]


def note_smard_zone(table: SeriesTable, zone: tzinfo, origin: Origin) -> None:
    offsets_h = [month_offset_s(zone, month) / 3600 for month in (1, 7)]
    if _smard_header(table) and offsets_h != [1, 2] and not origin.source.timezone:
        origin.note(f"SMARD gives German time, and it was read in {zone}; set {origin.key}.timezone: Europe/Berlin.")


def main_rows(table: SeriesTable, origin: Origin) -> SeriesTable:
    """Drops the rows that an export holds beside its prices, unless `where` chooses among them."""
    chosen = set(map(folded, origin.source.where))
    parts = table.find("LMP_TYPE", "XML_DATA_ITEM", "DATA_ITEM")
    if parts and not chosen & {"lmp type", "xml data item", "data item"}:
        keep = [row for row, cell in enumerate(parts.cells) if cell.upper() in ("LMP", "LMP_PRC")]
        table = _keep(table, keep, "the LMP rows, not its components", parts, origin)
    auction = table.find("Sequence")
    if auction and "sequence" not in chosen:
        later = _LATER_NUMBER if table.find("AreaCode") else _LATER_AUCTION
        keep = [row for row, cell in enumerate(auction.cells) if not later.fullmatch(cell)]
        table = _keep(table, keep, "sequence 1, the main auction", auction, origin)
    return table


def _smard_header(table: SeriesTable) -> re.Match[str] | None:
    return next(filter(None, (_SMARD.search(column.header) for column in table.columns)), None)


def _keep(table: SeriesTable, rows: list[int], what: str, column: Column, origin: Origin) -> SeriesTable:
    if not 0 < len(rows) < len(table.lines):
        return table
    origin.note(f"read {what}; set {origin.key}.where: {{{column.label}: ...}} for other rows.")
    return table.take(rows)
