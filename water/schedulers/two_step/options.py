"""The options of `two-step`."""

from typing import Literal

from pydantic import Field

from water.solver import ConeSolverSettings


class TwoStepOptions(ConeSolverSettings):
    """The keys under `water.scheduler`."""

    method: Literal["auto", "conic", "points"] = Field(
        "auto", description="`auto` takes the cone programs where they are exact, else operating points."
    )
    reserve: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Base reserve, as a share of a tank's allowed range. Default: 0.25, or down to 0.1 "
        "where `rules` goes lower; at most 0.1 where `tank_min_m` is `auto`.",
    )
    pump_head_levels: int = Field(80, ge=1, le=2000, description="B, the number of discrete pump heads.")
    tank_head_levels: int = Field(60, ge=2, le=2000, description="C, the number of discrete tank heads.")
    pump_head_max_m: float | None = Field(
        None, gt=0, description="The highest discrete pump head. Default: each pump's highest."
    )
    tank_grid: Literal["reachable", "fixed"] = Field(
        "reachable", description="Tank heads over what the slot can reach, or the paper's grid over the tank."
    )
    speed_levels: int = Field(
        9, ge=2, le=200, description="Speeds tried for a variable-speed pump among operating points."
    )
