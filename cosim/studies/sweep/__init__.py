"""`pumpflex sweep`: one scenario over a grid of values."""
