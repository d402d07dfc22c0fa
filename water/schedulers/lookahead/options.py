"""The options of `lookahead`."""

from typing import Literal

from pydantic import Field

from water.settings import Settings


class LookaheadOptions(Settings):
    """How far `lookahead` plans, and how hard it searches."""

    horizon_h: float | None = Field(
        None, ge=1, le=24 * 14, description="Default: the whole run up to 96 h (24 h on a large network), else 48 h."
    )
    switching: Literal["minute", "slot"] = Field(
        "slot", description="Whether pumps may switch at any minute, or only between slots. Version 2 has `minute`."
    )
    effort: float = Field(1.0, gt=0, le=100, description="Scales the amount of search, and with it the time.")
    time_limit_s: float = Field(900.0, gt=0, description="For one plan. The best checked plan so far is then used.")
    start_cost: float = Field(0.0, ge=0, description="Wear, in money for each pump start. It is not part of the bill.")
    speed_levels: int = Field(5, ge=2, le=50, description="Speeds among which a variable-speed pump chooses.")
    solver: str = Field("highs", description="A [tested solver](solvers.md), by its name in Pyomo.")
