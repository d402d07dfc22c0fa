"""Units as headers spell them."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Unit:
    """A unit, as a factor on a base unit."""

    base: Literal["per kWh", "kW", "kvar", "pu", "kg/kWh", "m3/s"]
    factor: float
    """Multiplies a value into the base unit."""
    per_interval: bool = False
    """The values are energies or volumes, still to be divided by their interval's hours."""
    currency: str | None = None


PER_UNIT = Unit("pu", 1.0)

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CODES = "EUR USD GBP CHF DKK NOK SEK PLN CZK HUF RON BGN TRY UAH RUB CAD AUD NZD JPY CNY KRW INR BRL MXN ZAR SGD"
# None where the sign is shared by several currencies.
_CURRENCIES: dict[str, str | None] = {
    **{code.lower(): code for code in _CODES.split()},
    **{"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zł": "PLN", "kč": "CZK", "₹": "INR"},
    **{"₩": "KRW", "원": "KRW", "元": "CNY", "rmb": "CNY", "yuan": "CNY", "円": "JPY", "yen": "JPY"},
    **{"руб": "RUB", "₽": "RUB", "ft": "HUF", "lei": "RON", "us$": "USD", "r$": "BRL", "$": "$"},
    **dict.fromkeys(["dollar", "dollars", "¥", "kr", "rs", "fr", "currency"]),
}
_HUNDREDTHS: dict[str, str | None] = {
    **dict.fromkeys(["c", "ct", "cts", "cent", "cents", "¢", "centimes", "centimos", "céntimos", "snt"]),
    **dict.fromkeys(["öre", "øre", "ore", "centavos", "centesimi"]),
    **{"p": "GBP", "pence": "GBP", "gbx": "GBP", "rp": "CHF", "rappen": "CHF", "gr": "PLN", "paise": "INR"},
    **dict.fromkeys(["eurocent", "eurocents", "eurct", "ceur"], "EUR"),
}
_PER = {"/", "per", "pro", "par", "por", "je"}
PRICE_WORD = re.compile(r"pri[cjs]|preis|precio|prix|prezzo|preço|cena|tarif|cost|rate|lmp")
_SPELLED = {"kilowatt": "kw", "megawatt": "mw", "watt": "w", "квт": "kw", "мвт": "mw", "千瓦": "kw", "兆瓦": "mw"}
_SYMBOL = r"[kmg]?(?:w|var)(?:hr?)?|p\.u\.?|pu|per[ _]unit|%|percent|pct"
_MAX_HEADER_LENGTH = 300
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SUFFIX = re.compile(
    rf"(?:^|[\s_,/:-]+(?:in[ _])?)(?P<unit>{_SYMBOL})$|(?-i:(?<=[a-z])(?P<joined>[kKMG]Wh?)$)|(?P<sign>%)$",
    re.IGNORECASE,
)
_INFIX = re.compile(r"(?:^|[\s_])(?P<unit>[kmg](?:w|var)h?)(?=[\s_])", re.IGNORECASE)
_MASSES_KG = {"g": 1e-3, "gram": 1e-3, "kg": 1.0, "t": 1e3, "tonne": 1e3, "lb": 0.45359237}
# A "ton" is left out, as it may be short, long or metric.
_INTENSITY = re.compile(
    rf"(?<![^\W\d_])(?P<mass>{'|'.join(_MASSES_KG)})s?"
    r"(?:[\s_.]*(?:of )?co2[\s_-]*(?:e|eq|äq|éq|equivalents?)?\.?|[\s_]*(?:e|é)q\.? ?co2)?"
    r"[\s_]*(?:/|per|pro|par|_)[\s_]*(?P<prefix>[kmg])wh",
    re.IGNORECASE,
)
_VOLUMES_M3 = {"m3": 1.0, "l": 1e-3, "ml": 1e3, "gal": 3.785411784e-3, "mgal": 3785.411784, "ft3": 0.3048**3}
_TIMES_S = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86400, "day": 86400}
_FLOW_CODES = {
    **{"lps": "l/s", "lpm": "l/min", "mld": "ml/d", "cms": "m3/s", "cmh": "m3/h", "cmd": "m3/d"},
    **{"gpm": "gal/min", "mgd": "mgal/d", "cfs": "ft3/s"},
}
_FLOW = re.compile(rf"({'|'.join(_VOLUMES_M3)})(?:[ _]?(?:/|per|(?<=3))[ _]?({'|'.join(_TIMES_S)}))?")
_FLOW_SUFFIX = re.compile(r"(?i)(?:^|[\s_,])((?:m[3³]|l/|ml/)(?:/|_per_|_)?[a-z]{0,3}|[a-z]{3})$")
_RESOLUTION_NOTE = re.compile(r"(Original|Berechnete |Calculated ) ?(auflösungen|resolutions)", re.IGNORECASE)


def is_currency(text: str) -> bool:
    return text.lower() in _CURRENCIES or text.lower() in _HUNDREDTHS


def parse_unit(text: str, alone: bool = False) -> Unit | None:
    """The unit that `text` is. Unless `alone`, a price's unit may stand among other words."""
    text = _normalised(text).strip("[]() ")
    symbol = text.lower().removeprefix("in ")
    if found := re.fullmatch(r"([kmg]?)(w|var)(hr?)?", symbol):
        return Unit("kW" if found[2] == "w" else "kvar", _PREFIXES[found[1]], per_interval=bool(found[3]))
    if re.fullmatch(_SYMBOL, symbol):
        return Unit("pu", 0.01) if symbol in ("%", "percent", "pct") else PER_UNIT
    if flow := _FLOW.fullmatch(_FLOW_CODES.get(symbol, symbol.replace("^", ""))):
        # A volume counts as so much an hour, like an energy.
        return Unit("m3/s", _VOLUMES_M3[flow[1]] / _TIMES_S[flow[2] or "h"], per_interval=not flow[2])
    if found := (_INTENSITY.fullmatch if alone else _INTENSITY.search)(text):
        return _intensity_unit(found)
    words = _words(text)
    if alone and not all(is_currency(w) or w.lower() in {*_PER, "kwh", "mwh", "in"} for w in words):
        return None
    return _price_unit(words)


def split_header(header: str) -> tuple[str, Unit | None]:
    """A column's name without its unit, and the unit."""
    header = header[:_MAX_HEADER_LENGTH].translate(_WIDE_BRACKETS)
    header = _RESOLUTION_NOTE.sub("", header).strip()  # SMARD appends this to every column
    for found in reversed(list(_BRACKETS.finditer(header))):
        if unit := parse_unit(found[1]):
            # "Price in cents (per kWh)" has part of its unit outside the brackets.
            name = _without(header, found)
            whole = parse_unit(header if unit.base == "per kWh" else name)
            return name, whole if whole and whole.base == "per kWh" else unit
    if intensity := _INTENSITY.search(_normalised(header)):
        return header, _intensity_unit(intensity)
    if unit := _price_unit(_words(_normalised(header))):
        return header, unit
    if re.search(r"(?:[€$£]|\b(?:eur|usd|ct)|\bper)[\s_/]*[kmg]?w|/[\s\d]*[kmg]wh", header.replace("_", " "), re.I):
        return header, None  # so much per kW or kWh is not a power
    if tail := _SUFFIX.search(header) or _INFIX.search(header):
        return _without(header, tail), parse_unit(tail[tail.lastgroup or 0])
    if (tail := _FLOW_SUFFIX.search(header)) and (unit := parse_unit(tail[1], alone=True)) and unit.base == "m3/s":
        return _without(header, tail), unit
    return header, None


def _without(header: str, found: re.Match[str]) -> str:
    name = " ".join((header[: found.start()] + header[found.end() :]).split()).strip(" _,")
    return name or header


def _normalised(text: str) -> str:
    text = re.sub(r"(?i)\b([kmg]) (?=wh?\b)", r"\1", unicodedata.normalize("NFKC", text[:_MAX_HEADER_LENGTH]))
    for word, symbol in _SPELLED.items():
        text = re.sub(f"{word}s?", symbol, text, flags=re.IGNORECASE)
    return re.sub(r"(?i)(?<=w)[ ·*.-]?(?:hours?|hr|h|ч|时)(?![a-z])", "h", text)


def _words(text: str) -> list[str]:
    text = re.sub(r"(?i)([kmg]wh)", lambda found: f" {found[1].lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"(?:US|R)\$|[^\W\d_]+|\d+|[/€$£¢¥₹₩₽]", text)


def _intensity_unit(found: re.Match[str]) -> Unit:
    return Unit("kg/kWh", _MASSES_KG[found["mass"].lower()] / _PREFIXES[found["prefix"].lower()])


def _price_unit(words: list[str]) -> Unit | None:
    lower = [word.lower() for word in words]
    energies = [index for index, word in enumerate(lower) if word in ("kwh", "mwh", "gwh")]
    if len({lower[index] for index in energies}) != 1 or {"mill", "mills", "millicents"} & set(lower):
        return None
    at = energies[-1]
    factor = 1 / _PREFIXES[lower[at][0]]
    per = at > 0 and lower[at - 1] in _PER
    before = words[: at - 1 if per else at]
    if not per and before and before[-1].isdigit() and "/" in before:
        return None  # EUR/100 kWh
    money = [word for word in before[-2:] if is_currency(word)] if before and is_currency(before[-1]) else []
    if money and len(before) > 1 and before[-2].lower() in ("k", "m", "thousand", "1000"):
        return None
    if len(money) == 2 and money[0] in ("CT", "C", "P", "GR"):
        money = money[1:]  # a zone's name, as in "CT $/MWh"
    money = money or [word for word in words if is_currency(word) and word not in ("CT", "C", "P", "c", "p")]
    if not money:
        last = before[-1] if before else ""
        if lower[at - 1 : at] == ["/"] and last and not PRICE_WORD.search(last.lower()):
            # An unknown word here could be a coin of any size; a code in capitals is a whole currency.
            return Unit("per kWh", factor, currency=last) if re.fullmatch("[A-Z]{3}", last) else None
        return Unit("per kWh", factor) if per or any(map(PRICE_WORD.match, lower)) else None
    coins = [word.lower() for word in money]
    currency = next(filter(None, (_CURRENCIES.get(coin) or _HUNDREDTHS.get(coin) for coin in coins)), None)
    return Unit("per kWh", factor / 100 if _HUNDREDTHS.keys() & coins else factor, currency=currency)
