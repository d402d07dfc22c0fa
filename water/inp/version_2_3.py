"""Turns a file of EPANET 2.3 into one that means the same to 2.2, or names the feature that prevents it."""

from collections.abc import Iterator

from water.epanet.inp_text import InpText, Line, number_in, split_words
from water.errors import WaterInputError
from water.inp.controls import rules_of
from water.units import head_of_unit_m

_SETTINGS = {"PRV": "pressure", "PSV": "pressure", "PBV": "pressure", "FCV": "flow"}
_PRESSURE_UNITS = ("PSI", "KPA", "METERS", "BAR", "FEET")
_METRIC = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")
_US = ("CFS", "GPM", "MGD", "IMGD", "AFD")
_CURVE_KINDS = ("GENERIC", "PUMP", "EFFIC", "VOLUME", "HEADLOSS", "VALVE")


def as_version_2_2(text: InpText, name: str, notices: list[str]) -> InpText:
    _refuse_new_hydraulics(text, name)
    unused = [index for index, heading in text.headings.items() if heading == "LEAKAGE"]
    unused += [line.index for line in (*text.section("LEAKAGE"), *_backflow_options(text))]
    disabled = _disabled_logic(text)
    is_new = bool(unused or disabled or pressure_unit(text) in ("BAR", "FEET") or flow_unit(text) == "CMS")
    is_new = is_new or any(line.says(3, *_CURVE_KINDS) for line in text.section("CURVES"))
    text = text.without([*unused, *(index for lines in disabled for index in lines)])
    if not is_new:  # with no sign of 2.3 the file is read as 2.2 reads it, which its author may not expect
        stated, usual = pressure_unit(text), ("METERS", "KPA") if flow_unit(text) in _METRIC else ("PSI",)
        if stated and stated not in usual and _rescaled(text, pressure=2.0, flow=1.0, emitter=1.0) is not text:
            notices.append(
                f"{name}: EPANET 2.2 ignores the option PRESSURE {stated} with these flow units, "
                f"so the file's pressures were read in {usual[0]}."
            )
        return text
    converted, changes = _in_old_units(text)
    if disabled:
        changes.insert(0, f"{len(disabled)} disabled control(s) or rule(s) were left out")
    if unused:
        changes.insert(0, "lines that have no effect on it were left out")
    if changes:
        notices.append(f"{name} was saved by EPANET 2.3; {'; '.join(changes)}.")
    return converted


def pressure_unit(text: InpText) -> str | None:
    stated = [unit for line in _pressure_options(text) for unit in _PRESSURE_UNITS if line.says(1, unit)]
    return stated[-1] if stated else None


def flow_unit(text: InpText) -> str:
    stated = [line for line in text.section("OPTIONS") if line.says(0, "UNIT")]
    known = [unit for line in stated for unit in (*_METRIC, *_US) if line.says(1, unit)]
    return known[-1] if known else "GPM"


def _pressure_options(text: InpText) -> list[Line]:
    return [line for line in text.section("OPTIONS") if line.says(0, "PRES") and line.says(1, *_PRESSURE_UNITS)]


def _number_option(text: InpText, keyword: str, default: float) -> float:
    values = [number_in(line.words[-1]) for line in text.section("OPTIONS") if line.says(0, keyword)]
    return next((value for value in reversed(values) if value and 1e-3 < value < 20), default)


def _backflow_options(text: InpText) -> list[Line]:
    return [line for line in text.section("OPTIONS") if line.says(0, "BACKFLOW") or line.says(1, "BACKFLOW")]


def _refuse_new_hydraulics(text: InpText, name: str) -> None:
    found = [
        (line, f"leakage from pipe {line.words[0]}")
        for line in text.section("LEAKAGE")
        if any(number_in(word) != 0 for word in line.words[1:3])
    ]
    valves = (line for line in text.section("VALVES") if line.says(4, "PCV"))
    found += [(line, f"the positional control valve {line.words[0]} (PCV)") for line in valves]
    if any(number_in(line.words[-1]) for line in text.section("EMITTERS")):
        found += [
            (line, "blocking backflow through emitters") for line in _backflow_options(text) if line.says(2, "NO")
        ]
    if found:
        problems = [f"{name}, line {line.index + 1}: {feature} needs EPANET 2.3" for line, feature in found[:10]]
        raise WaterInputError("\n".join(problems) + ", and pumpflex simulates with 2.2")


def _disabled_logic(text: InpText) -> list[list[int]]:
    """The lines of each disabled control and rule. EPANET 2.2 would obey such a control."""
    disabled = [[line.index] for line in text.section("CONTROLS") if line.words[-1].upper() == "DISABLED"]
    for rule in rules_of(text):
        if any(split_words(text.lines[index])[0].upper() == "DISABLED" for index in rule.indices):
            disabled.append(rule.indices)
    return disabled


def _in_old_units(text: InpText) -> tuple[InpText, list[str]]:
    """2.2 has no m3/s, and ties the unit of pressure to that of flow."""
    gravity = _number_option(text, "SPEC", 1.0)
    is_metric, is_cms = flow_unit(text) in _METRIC, flow_unit(text) == "CMS"
    old_unit, old_m = ("METERS", 1 / gravity) if is_metric else ("PSI", head_of_unit_m("PSI", gravity))
    new_unit = pressure_unit(text) or old_unit
    flow = 1000.0 if is_cms else 1.0
    # An emitter's coefficient refers to metres of head or to psi, whatever the unit of pressure.
    emitter = flow * (gravity ** -_number_option(text, "EMIT", 0.5) if is_metric else 1.0)
    converted = _rescaled(text, pressure=head_of_unit_m(new_unit, gravity) / old_m, flow=flow, emitter=emitter)
    changes = []
    if new_unit != old_unit:
        converted = converted.reworded({line.index: ("PRESSURE", old_unit) for line in _pressure_options(text)})
        changes.append(f"pressures were converted from {new_unit} to {old_unit}")
    if is_cms:
        options = (line for line in text.section("OPTIONS") if line.says(0, "UNIT"))
        converted = converted.reworded({line.index: ("UNITS", "LPS") for line in options})
        changes.append("flows were converted from CMS to LPS")
    return converted, changes


def _rescaled(text: InpText, *, pressure: float, flow: float, emitter: float) -> InpText:
    """`text` itself if no value changes."""
    factors = {"pressure": pressure, "flow": flow, "emitter": emitter}
    edits: dict[int, list[str]] = {}
    if set(factors.values()) != {1.0}:
        for line, position, quantity in _places(text):
            value = number_in(line.word(position))
            if value and quantity and factors[quantity] != 1:
                edits.setdefault(line.index, list(line.words))[position] = f"{value * factors[quantity]:.10g}"
    return text.reworded(edits)


def _places(text: InpText) -> Iterator[tuple[Line, int, str | None]]:
    """Each line and position of a word that may hold a pressure, a flow or an emitter's coefficient, and which."""
    settings = {line.words[0]: _SETTINGS.get(line.word(4).upper()[:3]) for line in text.section("VALVES")}
    junctions = {line.words[0] for line in text.section("JUNCTIONS")}
    curves = _curves_of_flow(text)
    yield from ((line, 2, "flow") for line in text.section("JUNCTIONS"))
    yield from ((line, 1, "flow") for line in text.section("DEMANDS") if line.words[0] in junctions)
    yield from ((line, 1, "emitter") for line in text.section("EMITTERS"))
    yield from ((line, 1, "flow") for line in text.section("CURVES") if line.words[0] in curves)
    yield from ((line, 5, settings[line.words[0]]) for line in text.section("VALVES"))
    yield from ((line, 1, settings.get(line.words[0])) for line in text.section("STATUS"))
    for line in text.section("CONTROLS"):
        yield line, 2, settings.get(line.word(1))
        if not line.says(4, "TIME", "CLOCKTIME") and line.word(5) in junctions:
            yield line, 7, "pressure"
    for line in text.section("RULES"):
        attribute = 2 if line.says(1, "SYST") else 3
        if line.says(attribute, "PRES"):
            yield line, attribute + 2, "pressure"
        elif line.says(attribute, "FLOW", "DEMA"):
            yield line, attribute + 2, "flow"
        elif line.says(attribute, "SETT"):
            yield line, attribute + 2, settings.get(line.word(2))
    for line in text.section("OPTIONS"):
        if line.says(0, "MINI", "REQ"):
            yield line, 2, "pressure"
        elif line.says(0, "FLOWCHANGE"):
            yield line, 1, "flow"


def _curves_of_flow(text: InpText) -> set[str]:
    curves = {line.word(5) for line in text.section("VALVES") if line.says(4, "GPV")}
    curves |= {line.word(3) for line in text.section("ENERGY") if line.says(0, "PUMP") and line.says(2, "EFFI")}
    for line in text.section("PUMPS"):
        curves |= {line.word(k + 1) for k in range(3, len(line.words), 2) if line.says(k, "HEAD")}
    return curves
