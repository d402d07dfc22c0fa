"""A WNTR model as an EPANET file: WNTR writes it, and what its writer rounds or its reader misread is put right."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from wntr.epanet.io import InpFile, _EpanetRule
from wntr.network import controls
from wntr.network.base import Link

from cosim.errors import InputError
from water.epanet.inp_text import InpText, number_in
from water.names import first_few

_JOULES_PER_KWH = 3.6e6
_WNTR_DEFAULT_STEP_S = 360
_TIMED = (controls.SimTimeCondition, controls.TimeOfDayCondition)
_COMPARED = {"Tank": ("level", "pressure"), "Junction": ("pressure",)}
"""What a simple control of EPANET compares. WNTR writes any other quantity as if it were this."""


def inp_of(model: Any, notices: list[str]) -> bytes:
    """Raises InputError for a model that EPANET would run as another."""
    simple = {name: each for name, each in model.controls() if type(each) is controls.Control and not _is_rule(each)}
    if leaking := [name for name, node in model.nodes() if getattr(node, "_leak", False)]:
        raise InputError(f"EPANET has no leaks like WNTR's, as at {first_few(leaking)}; use an emitter or a demand")
    if lost := [repr(name) for name, each in simple.items() if not _is_written(each)]:
        advice = "a control sets a link by a tank's level, a junction's pressure, a time, or a daily clock time"
        raise InputError(f"EPANET cannot state the control {first_few(lost)}; {advice}")
    if ending := [name for name, pattern in model.patterns() if not pattern.wrap]:
        notices.append(f"the pattern {first_few(ending)} repeats when it ends, as all do in EPANET.")
    text = InpText(tuple(_written(model).split("\n")), "utf-8")
    text = text.reworded(dict(_exact_prices(text, model)) | dict(_exact_times(text, list(simple.values()))))
    text = text.reworded(dict(_exact_patterns(text, model)))
    text = text.without(_unstated_steps(text, model))
    misread = list(_misread_times(model))
    notices += [f"WNTR misread `{line}` in the model's file; it is taken as the file has it." for line in misread]
    return bytes(text.extended("TIMES", misread))


class _Writer(InpFile):
    """WNTR's own would give a name to each of the model's rules that has none."""

    def _write_rules(self, file: BinaryIO, model: Any) -> None:
        """One that the user has not changed is as in the file: WNTR misreads 12:30 AM, and drops SYSTEM DEMAND."""
        read = model._inpfile
        lines = read.sections["[RULES]"] if read and read.flow_units == self.flow_units else []
        as_filed = {rule.ruleID: rule for rule in _EpanetRule.parse_rules_lines(lines, self.flow_units)}
        file.write(b"[RULES]\n")
        for name, control in model.controls():
            if not _is_rule(control):
                continue
            if name in as_filed and _says(control) == _says(as_filed[name].generate_control(model)):
                rule = as_filed[name]
            else:
                rule = _EpanetRule(name, self.flow_units, self.mass_units)
                rule.from_if_then_else(control)
                rule.ruleID = "_".join(name.split())
            file.write(f"{rule}\n".encode())


def _written(model: Any) -> str:
    """Without the time of writing, so that the same model is always the same file."""
    with tempfile.TemporaryDirectory(prefix="pumpflex-") as scratch:
        _Writer().write(str(Path(scratch, "model.inp")), model, force_coordinates=True)
        text = Path(scratch, "model.inp").read_text("utf-8")
    return text[text.index("[TITLE]") :]


def _says(rule: Any) -> tuple[Any, ...]:
    actions = [[str(action) for action in each] for each in (rule._then_actions, rule._else_actions)]
    return str(rule.condition), actions, int(rule.priority)


def _is_rule(control: Any) -> bool:
    return control.epanet_control_type.name == "rule"


def _is_written(control: Any) -> bool:
    condition, (target, attribute) = control.condition, control.actions()[0].target()
    if not isinstance(target, Link) or attribute not in ("status", "setting", "base_speed"):
        return False
    if isinstance(condition, controls.SimTimeCondition):
        return not condition._repeat
    if isinstance(condition, controls.TimeOfDayCondition):
        return bool(condition._repeat) and not condition._first_day
    if not isinstance(condition, controls.ValueCondition):
        return False
    return condition._source_attr in _COMPARED.get(getattr(condition._source_obj, "node_type", ""), ())


def _exact_prices(text: InpText, model: Any) -> Iterator[tuple[int, list[str]]]:
    """WNTR keeps four decimals."""
    for line in text.section("ENERGY"):
        match line.words:
            case ["GLOBAL", "PRICE", _]:
                value = model.options.energy.global_price * _JOULES_PER_KWH
            case ["PUMP", pump, "PRICE", _]:
                value = model.get_link(pump).energy_price * _JOULES_PER_KWH
            case ["DEMAND", "CHARGE", _]:
                value = model.options.energy.demand_charge
            case _:
                continue
        yield line.index, [*line.words[:-1], f"{value:.12g}"]


def _exact_times(text: InpText, simple: list[Any]) -> Iterator[tuple[int, list[str]]]:
    """WNTR keeps six digits of the hours, which EPANET may then cut to the second before."""
    for line, control in zip(text.section("CONTROLS"), simple, strict=True):
        if isinstance(control.condition, _TIMED):
            minutes, seconds = divmod(round(control.condition._threshold), 60)
            yield line.index, [*line.words[:-1], f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"]


def _exact_patterns(text: InpText, model: Any) -> Iterator[tuple[int, list[str]]]:
    """WNTR keeps six decimals."""
    factors = {name: iter(pattern.multipliers) for name, pattern in model.patterns()}
    for line in text.section("PATTERNS"):
        name, *rounded = line.words
        yield line.index, [name, *(f"{next(factors[name]):.12g}" for _ in rounded)]


def _unstated_steps(text: InpText, model: Any) -> Iterator[int]:
    """Where its file gives no step for rules or quality, WNTR writes 6 min. EPANET takes a tenth of the hydraulic."""
    sections = getattr(model._inpfile, "sections", {})
    if sections.get("[JUNCTIONS]"):  # it was read from a file
        unstated = {"rule", "quality"} - {line.split()[0].lower() for _, line in sections["[TIMES]"]}
        for line in text.section("TIMES"):
            name = line.words[0].lower()
            if name in unstated and getattr(model.options.time, f"{name}_timestep") == _WNTR_DEFAULT_STEP_S:
                yield line.index


def _misread_times(model: Any) -> Iterator[str]:
    """WNTR takes `5 MINUTES` for 5 h, and a start at 12:30 for 00:30. A time that the user has changed since stays."""
    for _, line in getattr(model._inpfile, "sections", {}).get("[TIMES]", ()):
        words = line.partition(";")[0].split()
        stated = " ".join(words)
        if len(words) >= 3 and re.match("(?i)sec|min|day", words[-1]) and (amount := number_in(words[-2])):
            name, misread_s = "_".join(words[:-2]).lower(), int(amount * 3600)
        elif noon := re.fullmatch(r"(?i)start clocktime 12(?::(\d+))?(?::(\d+))?", stated):
            name, misread_s = "start_clocktime", 60 * int(noon[1] or 0) + int(noon[2] or 0)
        else:
            continue
        if getattr(model.options.time, name, None) == misread_s:
            yield stated
