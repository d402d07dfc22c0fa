"""`python -m pumpflex` is the `pumpflex` command."""

from pumpflex import _put_own_first

_put_own_first()

from cosim.cli import app  # noqa: E402

app(prog_name="pumpflex")
