"""Loads an EPANET file into a `Network`, with the scenario's measured levels and trigger levels.

Every value comes from the engine: WNTR's reader misreads times and rules, and refuses files that EPANET opens.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from water.arrays import Floats
from water.epanet.codes import Count, LinkValue, NodeValue, Option, Time
from water.epanet.inp_text import InpText, join_words, number_in
from water.epanet.toolkit import Session, wntr_folder
from water.errors import HydraulicError, WaterInputError
from water.inp.controls import Action, actions_of, find_interlocks, find_level_switches, setting_of, taken_over
from water.inp.opening import open_session
from water.inp.repair import readable_text
from water.inp.validation import require_valid_times
from water.inp.version_2_3 import pressure_unit
from water.inp.writer import control_word
from water.names import first_few, require_known
from water.network.connectivity import unsupplied_nodes
from water.network.model import FileTimes, Link, LinkKind, Network, Node, Setting, Tank, state_from, with_signed_zeros
from water.network.pumps import Pump
from water.settings import PumpSettings, Trigger, WaterSettings
from water.text_files import UnreadableFileError, read_file
from water.units import WATER_KN_M3, Units, file_units

MAX_FILE_BYTES = 200_000_000
# A pump that runs against a full tank can need far more than the usual 40 trials.
DEFAULT_TRIALS = 400
_SETTING = re.compile(r"(OPEN|CLOSED|ACTIVE).*|[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?")
_NODE_KINDS: tuple[Literal["junction", "reservoir", "tank"], ...] = ("junction", "reservoir", "tank")
_FORMULAS: tuple[Literal["H-W", "D-W", "C-M"], ...] = ("H-W", "D-W", "C-M")
_INITIAL, _LOWEST, _HIGHEST = 2, 3, 4  # words of a line in [TANKS]
_ROUNDING_M = 0.005  # a level typed to the centimetre may lie just past the end of a tank that is given in feet


def network_path(source: str) -> Path:
    if not source.startswith("wntr:"):
        return Path(source)
    shipped = {path.stem: path for path in sorted((wntr_folder() / "library" / "networks").glob("*.inp"))}
    require_known([source.removeprefix("wntr:")], shipped, "WNTR network", "water.network")
    return shipped[source.removeprefix("wntr:")]


def load_network(settings: WaterSettings) -> Network:
    path = network_path(settings.network)
    try:
        raw = read_file(path, MAX_FILE_BYTES)
    except UnreadableFileError as error:
        raise WaterInputError(f"water.network: cannot read {path}: {error}") from error
    text, notices = readable_text(raw, path.name, settings.encoding)
    network = _opened(text, path.name, settings, notices)
    if settings.triggers:
        network = _opened(_with_triggers(network, settings.triggers), path.name, settings, notices)
    as_filed = network
    if settings.initial_level_m:
        network = _opened(_with_initial_levels(network, settings.initial_level_m), path.name, settings, notices)
    return replace(network, as_filed=as_filed)


def _with_initial_levels(network: Network, levels_m: Mapping[str, float]) -> InpText:
    tanks = {tank.id: tank for tank in network.tanks}
    require_known(levels_m, tanks, "tank", "water.initial_level_m")
    edits = {}
    for line in network.text.section("TANKS"):
        if (level_m := levels_m.get(line.words[0])) is None:
            continue
        tank, words = tanks[line.words[0]], list(line.words)
        if not tank.min_level_m - _ROUNDING_M <= level_m <= tank.max_level_m + _ROUNDING_M:
            raise WaterInputError(
                f"water.initial_level_m.{tank.id}: {level_m:g} m is outside the tank's range, {tank.min_level_m:g} to "
                f"{tank.max_level_m:g} m. Levels count in metres from the tank's floor"
            )
        if level_m <= tank.min_level_m:
            words[_INITIAL] = words[_LOWEST]
        elif level_m >= tank.max_level_m:
            words[_INITIAL] = words[_HIGHEST]
        else:
            words[_INITIAL] = f"{level_m / network.units.length_m:.12g}"
        edits[line.index] = words
    return network.text.reworded(edits)


def _with_triggers(network: Network, triggers: Mapping[str, Trigger]) -> InpText:
    speeds = {pump.id: pump.speed_max for pump in network.pumps}
    require_known(triggers, speeds, "pump", "water.triggers")
    lines, links = [], set()
    for pump, trigger in triggers.items():
        require_known([trigger.tank], [tank.id for tank in network.tanks], "tank", f"water.triggers.{pump}.tank")
        for speed, side, level_m in (
            (speeds[pump], "BELOW", trigger.start_below_m),
            (0.0, "ABOVE", trigger.stop_above_m),
        ):
            for link, setting in network.with_interlocks({pump: speed}).items():
                condition = ("IF", "NODE", trigger.tank, side, f"{level_m / network.units.length_m:.6f}")
                lines.append(" " + join_words(("LINK", link, control_word(network, link, setting), *condition)))
                links.add(link)
    return taken_over(network.text, links).extended("CONTROLS", [";Trigger levels from the scenario", *lines])


def _opened(text: InpText, name: str, settings: WaterSettings, notices: list[str]) -> Network:
    session, text = open_session(text, name, notices)
    if (signed := with_signed_zeros(text)) is not text:
        session.close()
        session = Session(bytes(signed))
    with closing(session):
        return _network(session, text, name, settings, notices)


def _network(session: Session, text: InpText, name: str, settings: WaterSettings, notices: list[str]) -> Network:
    gravity = session.option(Option.SPECIFIC_GRAVITY)
    units = file_units(session.flow_units(), kilopascal=pressure_unit(text) == "KPA", specific_gravity=gravity)
    times = _times(session, name)
    headloss = _FORMULAS[int(session.option(Option.HEADLOSS_FORMULA))]
    nodes = tuple(_node(session, k, units, text.encoding) for k in range(session.count(Count.NODES)))
    links = tuple(_link(session, k, units, text.encoding, headloss) for k in range(session.count(Count.LINKS)))
    actions = actions_of(text)
    _require_usable(links, actions, headloss, name)
    pump_links = {link.id: k for k, link in enumerate(links) if link.kind == "pump"}
    require_known(settings.pumps, pump_links, "pump", "water.pumps")
    curves = _curves_in_line(text)
    pumps = tuple(
        _pump(session, k, links[k], units, actions, settings.pumps.get(pump, PumpSettings()), curves.get(pump))
        for pump, k in pump_links.items()
    )
    patterned = [pump for pump, k in pump_links.items() if session.link_value(k, LinkValue.SPEED_PATTERN)]
    _solve_first_step(session, nodes, links, name)  # a reservoir's head may be a pattern, and is known only now
    heads_m = [
        session.node_value(k, NodeValue.HEAD) * units.length_m if node.kind == "reservoir" else node.elevation_m
        for k, node in enumerate(nodes)
        if node.kind != "junction" or node.has_demand
    ]
    interlocks = find_interlocks(actions, links, units)
    switches = find_level_switches(actions, links, {node.id for node in nodes if node.kind == "tank"}, units)
    for interlock in interlocks:
        switches.pop(interlock.link, None)
    file_trials = int(session.option(Option.TRIALS))
    pressure_driven, required_pressure = session.demand_model()
    return Network(
        name=name,
        text=text,
        units=units,
        times=times,
        nodes=nodes,
        links=links,
        tanks=tuple(_tank(session, k, node, units) for k, node in enumerate(nodes) if node.kind == "tank"),
        pumps=pumps,
        interlocks=interlocks,
        level_switches=switches,
        controlled=frozenset([action.link for action in actions] + patterned),
        headloss=headloss,
        viscosity=session.option(Option.VISCOSITY),
        water_kn_m3=WATER_KN_M3 * gravity,
        datum_m=min(heads_m),
        pressure_driven=pressure_driven,
        required_pressure_m=required_pressure * units.pressure_m,
        file_trials=file_trials,
        trials=settings.trials or max(file_trials, DEFAULT_TRIALS),
        demand_charge_per_kw=session.option(Option.DEMAND_CHARGE),
        notices=tuple(notices),
    )


def _require_usable(links: Sequence[Link], actions: Sequence[Action], headloss: str, name: str) -> None:
    switched = {action.link for action in actions}
    for link in links:
        is_used = link.initial != "closed" or link.id in switched
        if link.kind in ("pipe", "check") and headloss == "H-W" and link.roughness <= 0 and is_used:
            raise WaterInputError(f"{name}: pipe {link.id} has no roughness; is a value missing from its line?")
    for action in actions:
        if not _SETTING.fullmatch(action.value):
            raise WaterInputError(
                f"{name}: a rule sets {action.link} to {action.value!r}, which is no status or number"
            )


def _times(session: Session, name: str) -> FileTimes:
    names = (field.name.removeprefix("stated_").removesuffix("_s") for field in fields(FileTimes))
    times = FileTimes(*(session.time(Time[name.upper()]) for name in names))
    require_valid_times(times, name)
    # EPANET finishes the step in which the duration ends, so that 23:59 is a whole day.
    duration_s = times.duration_s
    last_stop_s = max(duration_s - duration_s % step_s for step_s in (times.pattern_step_s, times.report_step_s))
    ends_s = [duration_s + -duration_s % step_s for step_s in (times.pattern_step_s, times.report_step_s)]
    return replace(times, duration_s=min(*ends_s, duration_s + (last_stop_s - duration_s) % times.hydraulic_step_s))


def _solve_first_step(session: Session, nodes: Sequence[Node], links: Sequence[Link], name: str) -> None:
    try:
        session.rewind(reset_flows=True)
        session.solve()
    except HydraulicError as error:
        apart = [nodes[k].id for k in unsupplied_nodes(nodes, links)]
        cause = f"no link joins junction {first_few(apart, 5)} to a tank or reservoir" if apart else str(error)
        raise WaterInputError(f"{name} cannot be solved at its start: {cause}") from error


def _curves_in_line(text: InpText) -> dict[str, Floats]:
    """EPANET 1 gave a pump's curve in its line, as `h1 q1` or `h0 h1 q1 h2 q2`. The toolkit does not return those."""
    curves = {}
    for line in text.section("PUMPS"):
        match [number_in(word) for word in line.words[3:]]:
            case [float(h1), float(q1)]:
                curves[line.words[0]] = np.array([[q1, h1]])
            case [float(h0), float(h1), float(q1), float(h2), float(q2), *_]:
                curves[line.words[0]] = np.array([[0, h0], [q1, h1], [q2, h2]])
    return curves


def _node(session: Session, index: int, units: Units, encoding: str) -> Node:
    kind = _NODE_KINDS[session.node_type(index)]
    demands = session.base_demands(index) if kind == "junction" else []
    return Node(
        id=session.id_of("node", index).decode(encoding, "replace"),
        kind=kind,
        elevation_m=session.node_value(index, NodeValue.ELEVATION) * units.length_m,
        has_demand=any(base > 0 for base in demands),
        has_inflow=any(base < 0 for base in demands),
        has_emitter=session.node_value(index, NodeValue.EMITTER) > 0,
    )


def _link(session: Session, index: int, units: Units, encoding: str, headloss: str) -> Link:
    value = partial(session.link_value, index)
    kind = get_args(LinkKind)[session.link_type(index)]
    start, end = session.link_nodes(index)
    initial = state_from(kind, units, value(LinkValue.INITIAL_STATUS) == 0, value(LinkValue.INITIAL_SETTING))
    return Link(
        id=session.id_of("link", index).decode(encoding, "replace"),
        kind=kind,
        start=start,
        end=end,
        length_m=value(LinkValue.LENGTH) * units.length_m,
        diameter_m=value(LinkValue.DIAMETER) * units.diameter_m,
        roughness=value(LinkValue.ROUGHNESS) * (units.length_m / 1000 if headloss == "D-W" else 1),
        minor_loss=value(LinkValue.MINOR_LOSS),
        initial=initial,
    )


def _tank(session: Session, index: int, node: Node, units: Units) -> Tank:
    def metres(what: NodeValue) -> float:
        return round(session.node_value(index, what) * units.length_m, 9)

    top_m = metres(NodeValue.MAX_LEVEL)
    shape = session.curve(session.node_value(index, NodeValue.VOLUME_CURVE)) * units.length_m ** np.array([1, 3])
    if not len(shape):
        shape = np.array([[0, 0], [top_m, top_m * math.pi / 4 * metres(NodeValue.TANK_DIAMETER) ** 2]])
    bottom_m, initial_m = metres(NodeValue.MIN_LEVEL), metres(NodeValue.TANK_LEVEL)
    return Tank(node.id, index, node.elevation_m, bottom_m, top_m, initial_m, shape)


def _pump(
    session: Session,
    index: int,
    link: Link,
    units: Units,
    actions: Sequence[Action],
    stated: PumpSettings,
    curve: Floats | None,
) -> Pump:
    value = partial(session.link_value, index)
    used: list[Setting | None] = [link.initial, *session.pattern(value(LinkValue.SPEED_PATTERN))]
    if value(LinkValue.SPEED_PATTERN):
        used = used[1:]  # the pattern replaces the initial speed from the first step on
        actions = [action for action in actions if not action.is_of_a_rule]  # and a rule's, before each solution
    used += [setting_of(action.value, link, units) for action in actions if action.link == link.id]
    speeds = [speed for speed in used if isinstance(speed, float) and speed > 0]
    speeds = speeds or [value(LinkValue.INITIAL_SETTING) or 1.0]
    speed_max = stated.speed_max or max(speeds)
    speed_min = stated.speed_min or min(*speeds, speed_max)
    if speed_min > speed_max:
        raise WaterInputError(f"water.pumps.{link.id}: speed_min {speed_min:g} is above speed_max {speed_max:g}")
    price = value(LinkValue.PRICE) or session.option(Option.PRICE)
    factors = session.pattern(value(LinkValue.PRICE_PATTERN) or session.option(Option.PRICE_PATTERN))
    curve = session.curve(value(LinkValue.HEAD_CURVE)) if curve is None else curve
    constant_power = value(LinkValue.CONSTANT_POWER)
    return Pump(
        id=link.id,
        link=index,
        head_curve=(curve[:0] if constant_power else curve) * [units.flow_m3s, units.length_m],
        constant_power_kw=constant_power * units.power_kw,
        efficiency_curve=session.curve(value(LinkValue.EFFICIENCY_CURVE)) * [units.flow_m3s, 0.01],
        flat_efficiency=session.option(Option.EFFICIENCY) / 100,
        water_kn_m3=WATER_KN_M3 * session.option(Option.SPECIFIC_GRAVITY),
        speed_min=speed_min,
        speed_max=speed_max,
        flow_min_m3s=stated.flow_min_m3s,
        flow_max_m3s=stated.flow_max_m3s,
        tariff_per_kwh=tuple(price * factor for factor in factors or (1.0,)),
    )
