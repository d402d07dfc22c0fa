"""The scenario that `pumpflex init` writes."""

import json
import os
from pathlib import Path

from cosim.errors import InputError, did_you_mean
from cosim.folders.swap import swap, workplace
from cosim.scenario.overrides import file_names
from cosim.scenario.schema import SCENARIO_VERSION
from cosim.scenario.times import duration_text
from cosim.scenario.yaml_reader import parse_yaml
from scenarios import bundled
from water.errors import WaterInputError
from water.inp.reader import load_network
from water.network.timeline import DAY_S
from water.settings import WaterSettings

_TEMPLATE = """\
# See what it holds with: pumpflex check {file}
# Run it with: pumpflex run {file}
version: {version}
# start: 2016-05-28T00:00      # default: the network's start clock time
# timezone: Europe/Berlin      # default: UTC
duration: {duration}
slot: {slot}

water:
  network: {network}
  scheduler: {{name: {scheduler}}}  # {advice}
  # initial_level_m: {levels}  # measured levels, in place of the file's
  # pumps:                     # pumps run at the file's speed unless you give a range
  #   {pump}: {{speed_min: 0.7, speed_max: 1.0}}
  # limits:                    # by default: a reserve, refilled tanks, and 6 starts a day
  #   tank_min_m: {tanks}
  #   pressure_min_m: 20       # or by junction
  #   max_starts_per_day: 6
  #   final_level_m: initial   # initial, rules, free, or by tank

# grid:
#   network: simbench:1-MV-rural--2-sw  # or pandapower:NAME, or a pandapower or MATPOWER file
#   pumps: {buses}  # pump: bus

market:
  prices: {prices}
  # currency: EUR
  # contract: {{capacity_kw: {capacity}}}  # needs a grid; this is what all pumps can draw

# events:                      # faults to put into the run
#   - {{kind: pump-outage, pump: {pump}, start: 6h, duration: 2h}}
"""
_MANY_PUMPS, _MANY_LINKS = 15, 1000  # beyond these a plan takes minutes
_OTHER_SCHEDULERS = "`pumpflex check` says which others fit"
_SLOW_PLANS = "a plan for so large a network takes minutes; add `effort: 0.2` for a first look"
_OWN_PRICES = "network  # the file's [ENERGY] section; or a number, a time-of-use table, or a CSV file"
_EXAMPLE_PRICES = '{"00:00": 0.08, "07:00": 0.24}  # an example, per kWh; or a number, or a CSV file'


def write_starter(source: str, target: Path, *, force: bool) -> list[Path]:
    """A commented scenario for a network, or a copy of a bundled scenario with its files."""
    files = _bundled_copy(source, target) if source in bundled() else {target: _for_network(source, target).encode()}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content and not force:
                raise InputError(f"{path} exists; choose another place with --out, or replace it with --force")
        target.parent.mkdir(parents=True, exist_ok=True)
        with workplace(target.parent) as stage:
            for path, content in files.items():
                (stage / path.name).write_bytes(content)
            swap(stage, [path.name for path in files], [])
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
    return list(files)


def _bundled_copy(name: str, target: Path) -> dict[Path, bytes]:
    original = bundled()[name]
    named = file_names(parse_yaml(original.read_text("utf-8"), original.name).value)
    files = {target.parent / file: (original.parent / file).read_bytes() for file in named}
    return {target: original.read_bytes()} | files


def _for_network(source: str, target: Path) -> str:
    try:
        network = load_network(WaterSettings(network=source))
    except WaterInputError as error:
        hint = "" if Path(source).suffix else did_you_mean(source, bundled())
        raise InputError(f"{error}{hint}") from error
    pumps, tanks = network.pumps, network.tanks
    is_small = len(pumps) < _MANY_PUMPS and len(network.links) < _MANY_LINKS
    duration_s = min(network.times.duration_s, 2 * DAY_S)
    duration_s = duration_s if duration_s and duration_s % 3600 == 0 else DAY_S
    floors_m = {tank.id: round(min(tank.min_level_m + 0.5, tank.initial_level_m), 2) for tank in tanks}
    return _TEMPLATE.format(
        file=_quoted(target.name)[1:-1],
        version=SCENARIO_VERSION,
        duration=duration_text(duration_s),
        slot="15min" if is_small else "1h",
        network=_quoted(_place_of(source, target.parent)),
        scheduler="lookahead" if pumps else "rules",
        advice=_OTHER_SCHEDULERS if is_small else _SLOW_PLANS,
        levels=_quoted({tank.id: round(tank.initial_level_m, 2) for tank in tanks}),
        pump=_quoted(pumps[0].id if pumps else "P1"),
        tanks=_quoted(floors_m),
        buses=_quoted({pump.id: 15 for pump in pumps}),
        prices=_OWN_PRICES if any(any(pump.tariff_per_kwh) for pump in pumps) else _EXAMPLE_PRICES,
        capacity=max(round(network.total_rated_kw), 1),
    )


def _place_of(source: str, folder: Path) -> str:
    """The network's name as a scenario in `folder` has to give it."""
    if source.startswith("wntr:"):
        return source
    try:
        place = Path(os.path.relpath(source, folder)).as_posix()
    except ValueError:  # on another drive
        return Path(source).absolute().as_posix()
    return place if place[0].isalpha() and place.lower().endswith(".inp") else f"./{place}".replace("./../", "../", 1)


def _quoted(value: object) -> str:
    """As YAML on one line. A control character in an ID would end a comment or spoil the file."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
