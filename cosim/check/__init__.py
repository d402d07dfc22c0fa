"""`pumpflex check`: what a file holds, what looks wrong in it, and what can be done with it."""
