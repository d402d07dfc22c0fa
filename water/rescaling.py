"""Multiplies the pressures and flows in an EPANET file's text, wherever the format has them."""

from collections.abc import Iterator

from water.inp import InpText, Line, number_in

_Place = tuple[Line, int, str | None]
"""A line, the position of a word in it, and the quantity that the word holds."""
_SETTINGS = {"PRV": "pressure", "PSV": "pressure", "PBV": "pressure", "FCV": "flow"}


def rescaled(text: InpText, *, pressure: float, flow: float, emitter: float) -> InpText:
    """`text` itself if no value changes."""
    factors = {"pressure": pressure, "flow": flow, "emitter": emitter}
    edits: dict[int, list[str]] = {}
    if set(factors.values()) != {1.0}:
        for line, position, quantity in _places(text):
            value = number_in(line.words[position]) if position < len(line.words) else None
            if value and quantity and factors[quantity] != 1:
                edits.setdefault(line.index, list(line.words))[position] = f"{value * factors[quantity]:.10g}"
    return text.reworded(edits)


def _word(line: Line, position: int) -> str:
    return "".join(line.words[position : position + 1])


def _places(text: InpText) -> Iterator[_Place]:
    settings = {line.words[0]: _SETTINGS.get(_word(line, 4).upper()[:3]) for line in text.section("VALVES")}
    junctions = {line.words[0] for line in text.section("JUNCTIONS")}
    curves = _curves_of_flow(text)
    yield from ((line, 2, "flow") for line in text.section("JUNCTIONS"))
    yield from ((line, 1, "flow") for line in text.section("DEMANDS") if line.words[0] in junctions)
    yield from ((line, 1, "emitter") for line in text.section("EMITTERS"))
    yield from ((line, 1, "flow") for line in text.section("CURVES") if line.words[0] in curves)
    yield from ((line, 5, settings[line.words[0]]) for line in text.section("VALVES"))
    yield from ((line, 1, settings.get(line.words[0])) for line in text.section("STATUS"))
    for line in text.section("CONTROLS"):
        yield line, 2, settings.get(_word(line, 1))
        if not line.says(4, "TIME", "CLOCKTIME") and _word(line, 5) in junctions:
            yield line, 7, "pressure"
    for line in text.section("RULES"):
        attribute = 2 if line.says(1, "SYST") else 3
        if line.says(attribute, "PRES"):
            yield line, attribute + 2, "pressure"
        elif line.says(attribute, "FLOW", "DEMA"):
            yield line, attribute + 2, "flow"
        elif line.says(attribute, "SETT"):
            yield line, attribute + 2, settings.get(_word(line, 2))
    for line in text.section("OPTIONS"):
        if line.says(0, "MINI", "REQ"):
            yield line, 2, "pressure"
        elif line.says(0, "FLOWCHANGE"):
            yield line, 1, "flow"


def _curves_of_flow(text: InpText) -> set[str]:
    curves = {_word(line, 5) for line in text.section("VALVES") if line.says(4, "GPV")}
    curves |= {_word(line, 3) for line in text.section("ENERGY") if line.says(0, "PUMP") and line.says(2, "EFFI")}
    for line in text.section("PUMPS"):
        curves |= {_word(line, k + 1) for k in range(3, len(line.words), 2) if line.says(k, "HEAD")}
    return curves
