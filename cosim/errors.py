"""The ways in which a run can end early. Each carries the finished slots, if there are any, in `partial`.

That is a `cosim.Result` or None. It is typed `Any` because every module imports this one.
"""

from collections.abc import Iterable
from difflib import get_close_matches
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


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a message that suggests the nearest choice, or "" if none is near."""
    near = get_close_matches(word, list(choices), 1)
    return f"; did you mean {near[0]}?" if near else ""
