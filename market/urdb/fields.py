"""Finds a rate in a URDB file, gives its fields the API's names, and tells which of them cannot be priced."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

from market.errors import MarketInputError

# The site's download and the API's earlier versions spell some fields otherwise.
_API_NAMES = {
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
    "ratename": "name",
    "utilityname": "utility",
    "_id": "label",
}
CHARGES = (
    "energyratestructure",
    "demandratestructure",
    "flatdemandstructure",
    "fixedchargefirstmeter",
    "fixedmonthlycharge",
    "mincharge",
    "minmonthlycharge",
    "annualmincharge",
)
_READ = re.compile(
    r"(energy|demand)week(day|end)schedule|flatdemandmonths|(demandrate|flatdemand)unit|(fixedcharge|mincharge)units"
    r"|lookback(percent|range|months)|fueladjustmentsmonthly|demandwindow|dgrules|usenetmetering"
    r"|(energy|demand|fixed)attrs"
)
# Who may take the rate, where it comes from, and what only matters beside a field that is refused.
_NO_PART_OF_THE_BILL = re.compile(
    r"label|name|utility(_?id|_info)?|eia(id)?|approved|is_?default|version|revisions|super[sc]edes|latest_update"
    r"|(start|end|effective)date(_1)?|.*comments|description|.*labels|voltage.*|phasewiring"
    r"|peakkw.*|(demand|energy|service)(min|max|hist)\w*(?<!charge)|(min|max)(demand|energy)"
    r"|fixedchargeeaaddl|coincident(rate)?sched(ule)?"
)
_UNPRICED = {
    "coincidentratestructure": "it is charged on the load at the time of the grid's own peak, which is not known",
    "demandreactivepowercharge": "reactive power is not metered",
    "demandratchetpercentage": "it does not say how far it looks back; give lookbackpercent and lookbackrange instead",
}
_SHOWN = 5


def rate_fields(text: str, label: str | None) -> dict[str, Any]:
    """Those of the file's one rate, or of the one with this label or name. Empty fields are left out."""
    rates = _rates_in(_parsed(text))
    chosen = [rate for rate in rates if label in (None, rate.get("label"), rate.get("name"))]
    if len(chosen) == 1:
        return chosen[0]
    listed = ", ".join(f"{brief(rate.get('label'))} ({brief(rate.get('name'))})" for rate in (chosen or rates)[:_SHOWN])
    if chosen:
        raise MarketInputError(f"it holds {len(chosen)} rates; choose one with `label`, such as {listed}")
    raise MarketInputError(f"it holds no rate with the label {brief(label)}, but {listed}")


def _parsed(text: str) -> Any:
    if not text.strip():
        raise MarketInputError("it is empty")
    if not text.lstrip().startswith(("{", "[")):
        raise MarketInputError("it is not JSON; download the rate from OpenEI as JSON, or with format=json")
    try:
        return json.loads(text, object_pairs_hook=_by_api_name, strict=False)
    except json.JSONDecodeError as error:
        raise MarketInputError(f"line {error.lineno}, column {error.colno}: it is not JSON ({error.msg})") from error
    except MarketInputError:
        raise
    except (RecursionError, ValueError) as error:
        raise MarketInputError("it is nested too deeply, or a number in it is too long") from error


def api_name(name: str) -> str:
    plain = name.strip().lower()
    return _API_NAMES.get(plain, plain)


def _by_api_name(pairs: list[tuple[str, Any]]) -> Any:
    if len(pairs) == 1 and pairs[0][0].startswith("$"):  # the download wraps values, as in {"$oid": "539f..."}
        return pairs[0][1]
    found: dict[str, Any] = {}
    for given, value in pairs:
        name = api_name(given)
        if value in (None, [], {}) or (isinstance(value, str) and not value.strip()):
            continue
        if name in found and found[name] != value and not _NO_PART_OF_THE_BILL.fullmatch(name):
            raise MarketInputError(f"{brief(name)} is given twice, with different values")
        found[name] = value
    return found


def _rates_in(content: Any) -> list[dict[str, Any]]:
    if isinstance(content, dict) and (error := content.get("error") or content.get("errors")):
        raise MarketInputError(f"it holds no rate but OpenEI's error {brief(error, 200)}")
    items = content.get("items", content) if isinstance(content, dict) else content
    rates = [each for each in (items if isinstance(items, list) else [items]) if each and isinstance(each, dict)]
    if not rates:
        raise MarketInputError("it holds no rate")
    return rates


def unpriced(fields: Mapping[str, Any]) -> dict[str, str]:
    """By field, why. One that is not known may change the bill if it holds any number but zero."""
    return {
        name: _UNPRICED.get(name, "it is not a field that is known, and may change the bill")
        for name, value in fields.items()
        if name not in CHARGES and not _READ.fullmatch(name) and not _NO_PART_OF_THE_BILL.fullmatch(name)
        if holds_a_number(value, but_not=("max",))
    }


def holds_a_number(value: Any, but_not: Collection[str] = ()) -> bool:
    """Other than zero, at any depth."""
    left = [value]
    while left:
        match each := left.pop():
            case dict():
                left += [item for name, item in each.items() if name not in but_not]
            case list():
                left += each
            case bool() | None:
                continue
            case str() if re.fullmatch(r"[-+$\s]*[\d.,]+\s*", each) and re.search("[1-9]", each):
                return True
            case int() | float() if each != 0:
                return True
    return False


def brief(value: Any, length: int = 60) -> str:
    """A value of the file for a message: on one line, and not too long."""
    try:
        text = value if isinstance(value, str) else json.dumps(value)
    except RecursionError:
        text = "[...]"
    shown = "".join(char if char.isprintable() else " " for char in text[:length])
    return shown if len(text) <= length else f"{shown}..."
