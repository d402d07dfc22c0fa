"""The ways in which a run can end early. Each carries the finished slots, if there are any, in `partial`.

That is a `cosim.Result` or None. It is typed `Any` because every module imports this one.
"""

from typing import Any


class InputError(ValueError):
    """The scenario, or a file that it names, cannot be used. The command exits with status 2."""

    partial: Any = None


class RunError(RuntimeError):
    """The input was accepted but the run could not finish. The command exits with status 1."""

    partial: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM. The command exits with status 1."""

    partial: Any = None
