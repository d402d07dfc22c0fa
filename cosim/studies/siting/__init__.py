"""Where to connect the pumps: ranks the buses of a grid by the curtailment that their load would avoid there."""
