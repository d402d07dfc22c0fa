"""`pumpflex compare`: one scenario under several schedulers."""
