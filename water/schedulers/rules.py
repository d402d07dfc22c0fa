"""`rules`: the file's own controls, and the base case of every comparison."""

from water.planning.protocol import Context, Observation, SetPoints
from water.settings import Settings


class RulesOptions(Settings):
    """It has none."""


class Rules:
    """Gives no set-points."""

    Options = RulesOptions
    method = "the file's own controls"

    def __init__(self, context: Context, options: RulesOptions) -> None:
        pass

    def decide(self, observation: Observation) -> SetPoints:
        return SetPoints(step="rules")
