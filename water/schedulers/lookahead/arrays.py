"""The arrays that the compiled search reads.

Time is counted in ticks, the moments at which an actuator may switch. A stage is a run of ticks with one linear model
and one price. The quantities of a model are the tanks' rise an hour, the meters' power, and spare pressures. A level
is here a volume over the tank's mean area.
"""

from typing import NamedTuple

from water.arrays import Flags, Floats, Indices

HELD, TRIED, BEST, ANCHOR = range(4)
"""The schedules in `Switches`."""
NO_WRAP, WRAPS_TO_ON, WRAPS_TO_FIRST = range(3)


class Model(NamedTuple):
    """The network: quantities = the sum of the groups' effects + levels @ slope."""

    tick_s: Indices
    stage_tick: Indices
    """Where each stage begins, and the last one ends."""
    tick_stage: Indices
    period: Indices
    """By stage."""
    group: Indices
    """By actuator, like the one below."""
    stride: Indices
    """A group's option is its `first_option` plus the sum of its members' choices times their strides."""
    first_option: Indices
    effects: Floats
    """By period, option and quantity."""
    slope: Floats
    """By period, option, tank and quantity, like the one below. With several groups there is one for all options."""
    shut: Floats
    """The metres and kWh that follow from a metre which a full tank turns away."""
    sinking: Floats
    """By period, option and tank: the metres an hour that it loses while its inlet is shut."""
    step_h: float
    """EPANET keeps an inlet shut to the end of its step."""
    full: Floats
    offset: Floats
    """By stage: what EPANET gave beyond the model, for end, lowest and highest levels, power and spare pressures."""
    low: Floats
    """By stage and tank, like the one below."""
    high: Floats
    final: Floats


class Prices(NamedTuple):
    """The bill and the import limits, as functions of the meters' mean power in each stage."""

    per_kw: Floats
    """By stage and meter."""
    is_curved: Flags
    curves: Floats
    """By stage and meter, with the meters' sum last: the further cost at each multiple of `spacing_kw`."""
    spacing_kw: Floats
    charge_per_kw: Floats
    """By stage and demand charge, like the one below. Each charge is the highest of any stage."""
    charge_at_zero: Floats
    at_bus: Floats
    """By meter and bus."""
    limit_kw: Floats
    """By stage and bus."""
    excess_size: Floats
    """By stage: of any excess, and of each kW."""
    stored: Floats
    """By tank, the value of a metre at the end."""


class Rules(NamedTuple):
    """What switching may do and costs. Arrays are by actuator."""

    choices: Indices
    running_s: Floats
    starts_left: Indices
    """By actuator and day."""
    tick_day: Indices
    min_run_s: Floats
    wrap: Indices
    start_price: Floats
    change_price: float
    brief_s: int
    brief_price: float
    """Of a run or a pause that is shorter than `brief_s`."""


class Aim(NamedTuple):
    """Violations are each tank's bounds, each tank's final level, the pressures, and the import limits."""

    price: Floats
    """By violation, like the two below. The search raises it while it violates, and lowers it otherwise."""
    price_min: Floats
    price_max: Floats
    margin: Floats
    """By tank, and last for pressures, like the one below: room to keep for the model's error."""
    margin_price: Floats
    spill_price: Floats
    """By tank, of a metre turned away."""
    move_price: Floats
    """By actuator and tick, of differing from the anchor all the way to there."""
    scale: float
    picks: Indices
    """Actuators to draw from."""
    partners: Indices
    """By actuator, others to draw from that can make up for it."""


class Switches(NamedTuple):
    """By schedule and actuator, a list of the ticks at which a choice begins. The first is at tick 0."""

    tick: Indices
    choice: Indices
    length: Indices


class Scratch(NamedTuple):
    """Room to work in, since the compiled code allocates nothing."""

    rows: Floats
    """For the held and the tried schedule, at each stage's start: levels, cost, violations and demand charges."""
    trace: Floats
    """By stage, laid out like `Model.offset`."""
    quantities: Floats
    options: Indices
    cursor: Indices
    """Two rows by actuator: its place in its list, and the tick of its next switch."""
    spare: Indices
    """Two rows, as long as a list of switches."""
    touched: Indices
    """The first tick that a move changed, the number of actuators, and those."""
    own: Floats
    """For the held and the tried schedule, by actuator: the cost of its switching, and its violations of the limits."""
