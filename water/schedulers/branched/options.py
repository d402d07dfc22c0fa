"""The options of `branched`."""

from pydantic import Field

from water.solver import ConeSolverSettings


class BranchedOptions(ConeSolverSettings):
    """The keys under `water.scheduler`."""

    time_limit_s: float = Field(60.0, gt=0, description="For one plan.")
    gap: float = Field(0.025, ge=0, lt=1, description="Relative optimality gap at which the search for a plan ends.")
    cone_tolerance_m: float = Field(0.01, gt=0, description="Head by which a pipe's or pump's curve may be missed.")
    horizon_h: float = Field(24.0, gt=0, le=168, description="How far a plan reaches.")
    period_minutes: float = Field(
        60.0, gt=0, le=1440, description="A plan holds its set-points this long, or for a slot if that is longer."
    )
    valve_margin_m: float = Field(0.1, ge=0, description="Head left for each flow control valve to burn, as in (6').")
