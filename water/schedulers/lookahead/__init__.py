"""`lookahead`: the lowest bill over a receding horizon, with every plan checked in EPANET."""
