"""The former name of `SlotProblem`, for cosim/studies/reproduce."""

from water.schedulers.two_step.problem import SlotProblem as Task

__all__ = ["Task"]
