"""`empc`: Wang et al., economic model predictive control on the number of pumps in each station."""
