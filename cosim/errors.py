"""The ways in which a run can end early. Each carries the finished slots, if there are any, in `partial`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cosim.results.result import Result


class InputError(ValueError):
    """The scenario, or a file that it names, cannot be used. The command exits with status 2."""

    partial: "Result | None" = None


class RunError(RuntimeError):
    """The input was accepted but the run could not finish. The command exits with status 1."""

    partial: "Result | None" = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM. The command exits with status 1."""

    partial: "Result | None" = None
