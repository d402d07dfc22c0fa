"""The options of `empc`."""

from typing import Annotated

from pydantic import Field

from water.solver import SolverSettings


class EmpcOptions(SolverSettings):
    """The horizon and the switching penalty of `empc`."""

    gap: float = Field(0.005, ge=0, lt=1, description="Relative optimality gap at which a solve ends.")
    horizon_h: float = Field(24.0, gt=0, le=168, description="N, how far each plan looks ahead.")
    integer_hours: float | None = Field(
        None,
        gt=0,
        description="Pump counts are whole numbers this far ahead, and relaxed in the tail beyond. "
        "Default: 8, or fewer on a network with many stations.",
    )
    switch_minutes: float = Field(
        3.0,
        ge=0,
        description="Switching one pump is charged like running it for this long at the horizon's mean price.",
    )
    switch_cost: dict[str, Annotated[float, Field(ge=0)]] = Field(
        {},
        description="The diagonal of R in the prices' currency, in place of `switch_minutes`. "
        "A station is named by any of its pumps.",
    )
