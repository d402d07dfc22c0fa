"""What each publisher's files leave unsaid, as one table. A scenario's keys go before it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from cosim.series.source import DateOrder
from cosim.series.units import split_header

STANDARD_TIME = "standard"
"""As a zone: the scenario's, without its summer time."""


@dataclass(frozen=True)
class MainRows:
    """The rows that are read unless `where` chooses by one of these columns."""

    columns: tuple[str, ...]
    pattern: str
    called: str


@dataclass(frozen=True)
class Publisher:
    """A layout that can be recognised, and its conventions. Patterns ignore case, and have spaces for underscores."""

    name: str = ""
    signs: tuple[str, ...] = ()
    """Patterns that must all be found in the titles, the header and the first row, with each cell between < and >."""
    zone: str | None = None
    stamps: Literal["start", "end", "end below an hour", "within the hour"] | None = None
    interval_minutes: int | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    header: tuple[str, ...] = ()
    """For a file that has none."""
    values: tuple[str, ...] = ()
    """The headers of its main series, the best first."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By a pattern for the whole header, for columns that name no unit, or nothing but one."""
    rows: tuple[MainRows, ...] = ()
    omits_zeros: bool = False

    def unit(self, header: str) -> str | None:
        name, own = split_header(header)
        if own and (name != header or own.base == "per kWh"):
            return None
        spaced = header[:300].replace("_", " ")
        return next((unit for key, unit in self.units.items() if re.fullmatch(key, spaced, re.IGNORECASE)), None)


ANY_PUBLISHER_ROWS = (
    MainRows(("LMP_TYPE", "XML_DATA_ITEM", "DATA_ITEM"), "LMP|LMP_PRC", "the LMP rows, not its components"),
    MainRows(("Sequence",), "(?!(?:Sequence )+[2-9]$).*", "sequence 1, the main auction"),
)
_OASIS = "<interval ?start ?(time)? gmt>"
_OASIS_VALUES = ("MW", "PRC", "VALUE", "LMP_PRC")
_GRIDSTATUS = "<(interval start( utc| local)?|market)>"

# The first that fits is taken.
# fmt: off
PUBLISHERS = (
    Publisher("ENTSO-E", ("<mtu", "<day-ahead price>"), date_order="day-first",
              values=("Day-ahead Price",), units={"day-ahead price": "per MWh"}),
    Publisher("ENTSO-E", (r"<mtu\b",), date_order="day-first"),
    Publisher("ENTSO-E", ("<areacode>", "<sequence>"),
              rows=(MainRows(("Sequence",), "(?![2-9]$).*", "sequence 1, the main auction"),)),
    Publisher("SMARD", (r"\] (original|berechnete ) ?auflösungen>",), zone="Europe/Berlin", decimal=","),
    Publisher("SMARD", (r"\] (original|calculated) ?resolutions>",), zone="Europe/Berlin", decimal="."),
    Publisher("Nord Pool", (r"<delivery start \(cet\)>",), units={r".*price \(eur\)": "EUR/MWh"}),
    Publisher("Energinet", ("<(hour|time)utc>", "<pricearea>"),
              units={".*priceeur": "EUR/MWh", ".*pricedkk": "DKK/MWh"}),
    Publisher("OMIE", ("<omie - mercado",), zone="Europe/Madrid", stamps="end", date_order="day-first", decimal=","),
    Publisher("OMIE", ("<marginalpdbc(pt)?>",), zone="Europe/Madrid", stamps="end", decimal=".",
              header=("year", "month", "day", "period", "Portugal", "Spain"), units={"portugal|spain": "EUR/MWh"}),
    Publisher("GME", ("<(data|date)>", "<(ora|hour)>", "<pun( index gme)?>"), zone="Europe/Rome", stamps="end",
              date_order="day-first", values=("PUN",), units={"pun.*|c?nord?|c?sud|cala|sici|sard": "EUR/MWh"}),
    Publisher("Elexon", ("<settlement ?period>", "<(system ?(sell|buy) ?price|[^>]*data ?provider( id)?)>"),
              zone="Europe/London", stamps="end", interval_minutes=30, date_order="day-first",
              units={"(system ?(sell|buy) ?)?price": "GBP/MWh"}),
    Publisher("NESO", ("<settlement period>", "<(nd|tsd|embedded wind (generation|forecast))>"), zone="Europe/London",
              stamps="end", interval_minutes=30, units={"nd|tsd|.* (demand|generation|forecast|capacity|flow)": "MW"}),
    Publisher("AEMO", ("<settlementdate>", "<(region|regionid|duid|rrp)>"), zone="UTC+10", stamps="end",
              values=("RRP", "TOTALDEMAND"), units={".*r[ro]p": "AUD/MWh", "totaldemand|scadavalue": "MW"},
              rows=(MainRows(("INTERVENTION",), "0", "the pricing run"),)),
    Publisher("NEM12", ("<nem12>",), zone="UTC+10", stamps="end"),
    Publisher("EMI", ("<trading ?period>", "<(point ?of ?connection|poc)>"), zone="Pacific/Auckland", stamps="end",
              interval_minutes=30, units={"dollarspermegawatthour": "NZD/MWh"}),
    Publisher("JEPX", ("<(受渡日|年月日)>", "<時刻コード>"), zone="Asia/Tokyo", stamps="end", interval_minutes=30),
    Publisher("CAISO OASIS", (_OASIS, "<lmp"), values=_OASIS_VALUES, units={"mw|prc|value|lmp prc": "USD/MWh"}),
    Publisher("CAISO OASIS", (_OASIS, "<mw>", "prc>"), values=_OASIS_VALUES, units={"mw": "USD/MWh"}),
    Publisher("CAISO OASIS", (_OASIS, "<mw>"), values=_OASIS_VALUES, units={"mw|prc|value": "MW"}),
    Publisher("CAISO", ("<hour>", "<interval>", "<(wind|solar) curtailment>"), zone="America/Los_Angeles",
              stamps="end", interval_minutes=5, date_order="month-first", units={".* curtailment": "MW"},
              omits_zeros=True),
    Publisher("SPP", ("<gmt ?interval ?end>",), stamps="end", date_order="month-first", values=("LMP",),
              units={"lmp|mlc|mcc|mec": "USD/MWh"}),
    Publisher("MISO", ("<node>", "<type>", "<value>", "<he ?0?1>"), zone="UTC-5", date_order="month-first",
              units={"value": "USD/MWh"}, rows=(MainRows(("Value",), "LMP", "the LMP rows, not its components"),)),
    Publisher("ISO-NE", ("<(hr end|hour ending)>", "<((da|rt) (lmp|demand)|locational marginal price)>",
                         "<(hr end|location id)>"), zone="America/New_York", date_order="month-first",
              values=("Locational Marginal Price",),
              units={"(da|rt) (lmp|ec|cc|mlc)|locational marginal price|.* component": "USD/MWh",
                     "(da|rt) demand": "MW"}),
    Publisher("ERCOT", ("<(dst ?flag|repeated ?hour ?flag)>", "<(delivery ?date|oper ?day)>"), zone="America/Chicago",
              stamps="end", date_order="month-first", units={"settlement ?point ?price|lmp": "USD/MWh"}),
    Publisher("PJM", ("<datetime beginning (utc|ept)>",), date_order="month-first",
              values=("total_lmp_da", "total_lmp_rt"), units={".*(lmp|price) (da|rt)": "USD/MWh"},
              rows=(MainRows(("row_is_current",), "true", "the current rows"),)),
    Publisher("NYISO", ("<time stamp>", "<ptid>", "<lbmp"), zone="America/New_York", stamps="end below an hour",
              date_order="month-first", values=("LBMP ($/MWHr)",)),
    Publisher("NYISO", ("<time stamp>", "<ptid>"), zone="America/New_York", date_order="month-first",
              units={"(integrated )?load": "MW"}),
    Publisher("IESO", ("<hour>", "<(hoep|ontario demand)>"), zone="UTC-5", stamps="end", values=("HOEP",),
              units={"hoep|hour . predispatch": "CAD/MWh", ".* demand": "MW"}),
    Publisher("AESO", (r"<date \(he\)>",), zone="America/Edmonton", date_order="month-first",
              values=("Price ($)",), units={r".*\(\$\)|.*pool price": "CAD/MWh"}),
    Publisher("EIA-930", ("<utc time at end of hour>",), date_order="month-first", decimal="."),
    Publisher("EIA-930", ("<(ba|region)>", "<utc time>", "<local (date|time)>"), stamps="end", decimal="."),
    Publisher("EIA-930", ("<period>", "<respondent>"), zone="UTC", stamps="end"),
    Publisher("ESB Networks", ("<mprn>", "<read type>"), zone="Europe/Dublin", date_order="day-first"),
    Publisher("PVGIS", (r"<time(\(utc\))?>", r"<(gb?\([ihn]\)|h sun)>"), zone="UTC", stamps="within the hour",
              values=("P",), units={"p": "W"}),
    Publisher("PVWatts", (r"<ac system output \(w\)>",), zone=STANDARD_TIME, values=("AC System Output (W)",)),
    Publisher("NSRDB", ("<source><location id>",), stamps="within the hour"),
    Publisher("Renewables.ninja", (r"renewables\.ninja|<time><local time><electricity>",), zone="UTC"),
    Publisher("gridstatus", (_GRIDSTATUS, "<(lmp|spp)>"), values=("LMP", "SPP"),
              units={"lmp|spp|energy|congestion|loss": "USD/MWh"}),
    Publisher("gridstatus", (_GRIDSTATUS, "<time>", "<interval end>", "<(load|load forecast|solar)>"),
              units={r"(?!.*(price|cost))[^(\[]*": "MW"}),
)
# fmt: on


def recognise(rows: list[list[str]]) -> Publisher:
    """From the titles, the header and the first row of data. An unknown layout has a publisher with no name."""
    text = "".join(f"<{cell[:200]}>" for row in rows[-60:] for cell in row[:100]).replace("_", " ").lower()
    return next((known for known in PUBLISHERS if all(re.search(sign, text) for sign in known.signs)), Publisher())
