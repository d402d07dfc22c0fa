"""The two ways in which a run can end early."""


class InputError(ValueError):
    """The scenario, or a file that it names, cannot be used. The command exits with status 2."""


class RunError(RuntimeError):
    """The input was accepted but the run could not finish. The command exits with status 1."""
