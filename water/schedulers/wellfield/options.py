"""The options of `wellfield`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from water.solver import SolverSettings


class WellfieldOptions(SolverSettings):
    """The keys under `water.scheduler`."""

    gap: float = Field(0.05, ge=0, lt=1, description="At which the day's program ends. A single period is exact.")
    table: str | None = Field(
        None, description="A CSV file of the wells' flows and powers. Default: they come from the network."
    )
    method: Literal["day", "periods"] = Field(
        "day", description="The whole day as one program, or the paper's one program for each period."
    )
    policy: int = Field(
        3,
        ge=1,
        le=4,
        description="The paper's test. 1: hourly, at least the band's minimum, begun at the hour of least demand. "
        "2: likewise, begun with the run. 3: hourly, at least the average. 4: the averages of 8-23 h and 23-8 h.",
    )
    switch_cost_kwh: float = Field(
        100.0, ge=0, le=1e6, description="Sigma: a start or stop costs as much as this energy at the day's mean price."
    )
    band_share: float = Field(0.1, ge=0, lt=1, description="The band lies this share below and above the demand.")
    band_m3s: tuple[tuple[float, float], ...] | None = Field(
        None,
        min_length=1,
        description="In place of that, pairs of least and most flow for equal parts of the day from midnight.",
    )
    main_pressure_m: float | None = Field(
        None,
        ge=0,
        description="H_sta, at the pumps' outlets. Default: 30 for a table, else what the floors need at peak demand.",
    )

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        for number, (low, high) in enumerate(self.band_m3s or (), 1):
            if not 0 <= low <= high:
                raise ValueError(f"band_m3s: pair {number} must be a least and a most flow, neither negative")
        return self
