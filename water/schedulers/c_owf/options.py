"""The options of `c-owf`."""

from typing import Literal

from pydantic import Field

from water.solver import SolverSettings


class COwfOptions(SolverSettings):
    """The keys under `water.scheduler`."""

    gap: float = Field(0.01, ge=0, lt=1, description="Relative optimality gap at which a solve ends.")
    efficiency: Literal["quadratic", "cubic", "constant"] = Field(
        "cubic", description="How a pump's efficiency depends on its flow. `constant` takes its best."
    )
    efficiency_fit: Literal["least-squares", "best-point"] = Field(
        "least-squares", description="Fit the polynomial to the file's efficiency curve, or only to its best point."
    )
    linearisation: Literal["tangent", "paper"] = Field(
        "tangent", description="The slope of the linear head losses. `paper` needs hundreds of iterations."
    )
    horizon_h: float = Field(24.0, gt=0, le=168, description="How far a plan reaches.")
    period_minutes: float = Field(
        60.0, gt=0, description="Time between a plan's decisions. It is rounded down to whole slots, at least one."
    )
    keep_storage: bool = Field(
        True,
        description="End each plan with the tanks as full as at the start of the run, or as under `rules` if "
        "that is lower. The paper lets them drain.",
    )
    tolerance: float = Field(
        0.001, gt=0, description="Algorithm 1 has converged when heads (m) and flows (L/s) change by less in norm."
    )
    max_iterations: int = Field(400, ge=1, description="Of Algorithm 1, for one plan.")
