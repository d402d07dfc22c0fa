"""`python -m cosim` is the `pumpflex` command."""

from cosim.cli import app

app(prog_name="pumpflex")
