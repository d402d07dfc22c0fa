"""What a user is told of a plan, by `lookahead` and by joint planning alike."""

from water.names import first_few
from water.network.model import Network
from water.planning.actuators import ruled_valves

NOT_BETTER = "no plan was found that beats the file's own controls, which stay in charge"
CUT = "The time limit cut a search short, so another run may give another plan."


def more_valves_notice(network: Network) -> str:
    valves = first_few(ruled_valves(network))
    return f"No plan for the pumps alone kept every limit, so the plan also switches {valves}, in place of their rules."
