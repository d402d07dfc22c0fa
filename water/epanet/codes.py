"""The numbers by which the EPANET toolkit knows its properties."""

from enum import IntEnum


class Count(IntEnum):
    """What can be counted (EN_CountType)."""

    NODES = 0
    LINKS = 2
    CONTROLS = 5
    RULES = 6


class NodeValue(IntEnum):
    """A node's properties (EN_NodeProperty)."""

    ELEVATION = 0
    EMITTER = 3
    INITIAL_QUALITY = 4
    TANK_LEVEL = 8
    DEMAND = 9
    HEAD = 10
    PRESSURE = 11
    QUALITY = 12
    TANK_DIAMETER = 17
    VOLUME_CURVE = 19
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    DEMAND_DEFICIT = 27


class LinkValue(IntEnum):
    """A link's properties (EN_LinkProperty)."""

    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    POWER = 13
    QUALITY = 14
    SPEED_PATTERN = 15
    STATE = 16
    EFFICIENCY = 17
    CONSTANT_POWER = 18
    HEAD_CURVE = 19
    EFFICIENCY_CURVE = 20
    PRICE = 21
    PRICE_PATTERN = 22


class Time(IntEnum):
    """The times of a project, in seconds (EN_TimeParameter)."""

    DURATION = 0
    HYDRAULIC_STEP = 1
    QUALITY_STEP = 2
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    START_CLOCK = 10
    NOW = 11
    QUALITY_NOW = 12


class Option(IntEnum):
    """The options of a project (EN_Option)."""

    TRIALS = 0
    ACCURACY = 1
    DEMAND_MULTIPLIER = 4
    HEADLOSS_FORMULA = 7
    EFFICIENCY = 8
    PRICE = 9
    PRICE_PATTERN = 10
    DEMAND_CHARGE = 11
    SPECIFIC_GRAVITY = 12
    VISCOSITY = 13


class ControlKind(IntEnum):
    """What makes a simple control fire (EN_ControlType)."""

    BELOW = 0
    ABOVE = 1
    TIMER = 2
    CLOCK_TIME = 3
