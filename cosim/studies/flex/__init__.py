"""`pumpflex flex`: the table of what a scenario's pumps can add and shed. `water.flex` is the method."""
