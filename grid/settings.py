"""The `grid` part of a scenario, apart from its time series."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

PowerFactor = Annotated[float, Field(gt=0, le=1)]
DEFAULT_POWER_FACTOR = 0.9


class Settings(BaseModel):
    """Frozen, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class GridLimitSettings(Settings):
    """The keys under `grid.limits`."""

    vm_min_pu: float | None = Field(None, gt=0, description="For every bus. Default: the grid's own, else 0.9.")
    vm_max_pu: float | None = Field(None, gt=0, description="For every bus. Default: the grid's own, else 1.1.")
    loading_max_percent: float | None = Field(
        None, gt=0, description="For every line and transformer. Default: the grid's own, else 100."
    )
    export_max_kw: float | None = Field(None, ge=0, description="Into the upstream grid. Default: no limit.")


class TapChangerSettings(Settings):
    """The keys under `grid.tap_changer`."""

    vm_set_pu: float = Field(ge=0.8, le=1.2, description="The voltage to hold on the low-voltage side.")
    deadband_pu: float | None = Field(
        None,
        gt=0,
        le=0.2,
        description="How far it may be off, either way, before the tap moves. Default: half a step and 0.001.",
    )
    transformers: list[int | str] | None = Field(
        None,
        min_length=1,
        description="By index or name. Default: those marked `oltc`, else those with taps at the highest voltage.",
    )


class ReactivePowerSettings(Settings):
    """The keys under `grid.reactive_power`."""

    power_factor: float | None = Field(
        None, ge=-1, le=1, description="Fixed. They absorb reactive power, or feed it in if this is negative."
    )
    q_of_v: list[tuple[float, float]] | None = Field(
        None,
        min_length=2,
        description="A Q(V) curve: pairs of the voltage in pu and the reactive power fed in, as a share of the "
        "rating, such as `[[1.02, 0], [1.05, -0.33]]`.",
    )
    generators: list[int | str] | None = Field(
        None, min_length=1, description="Static generators, by index or name. Default: the renewable ones."
    )

    @field_validator("power_factor")
    @classmethod
    def _has_active_power(cls, factor: float | None) -> float | None:
        if factor is not None and abs(factor) < 0.1:
            raise ValueError("give a power factor of at least 0.1, such as 0.95")
        return factor

    @field_validator("q_of_v")
    @classmethod
    def _is_a_falling_curve(cls, points: list[tuple[float, float]] | None) -> list[tuple[float, float]] | None:
        if any(not 0.5 <= vm_pu <= 1.5 or abs(share) > 1 for vm_pu, share in points or ()):
            raise ValueError("each pair is a voltage from 0.5 to 1.5 pu, and a share of the rating from -1 to 1")
        for (vm_pu, share), (next_pu, next_share) in pairwise(points or ()):
            if next_pu <= vm_pu:
                raise ValueError(f"the voltages must rise, but {next_pu:g} follows {vm_pu:g}")
            if next_share > share:
                raise ValueError("the reactive power must not rise with the voltage; what is absorbed is negative")
        return points

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if (self.power_factor is None) == (self.q_of_v is None):
            raise ValueError("give either power_factor or q_of_v")
        return self


class GridSettings(Settings):
    """The keys under `grid`."""

    network: str | None = Field(
        None,
        description="`simbench:CODE`, `pandapower:NAME`, or a file of pandapower, MATPOWER, OpenDSS or CGMES.",
    )
    pumps: dict[str, int | str] = Field(
        {}, description="Each pump's bus, by index or name. A pump that is left out is fed from elsewhere."
    )
    power_factor: PowerFactor | dict[str, PowerFactor] = Field(
        DEFAULT_POWER_FACTOR, description="Lagging, for all pumps or by pump."
    )
    limits: GridLimitSettings = Field(GridLimitSettings(), description="What curtailment has to keep.")
    tap_changer: TapChangerSettings | None = Field(
        None, description="On-load tap changers that hold a voltage. Default: the taps stay as the grid has them."
    )
    reactive_power: ReactivePowerSettings | None = Field(
        None, description="A fixed power factor or a Q(V) curve for generators. Default: as the grid has it."
    )
    curtailable: list[int | str] | None = Field(
        None, description="The generators that are renewable, by index or name. Default: the static ones."
    )
    sharing: Literal["pro-rata", "most-effective"] = Field(
        "pro-rata",
        description="Cut all by the same share, or first those that relieve the limit most. "
        "Default: `most-effective`; in version 1, `pro-rata`.",
    )
    coordination: Literal["signal", "local", "joint"] = Field(
        "signal",
        description="`signal`: one total of surplus. `local`: a surplus and an import limit at each pump bus. "
        "`joint`: one planner for all pumps, at the least system cost.",
    )
    min_relief: float = Field(
        0.5, gt=0, le=1, description="Pump load is surplus while each further kW avoids this many kW of curtailment."
    )

    def power_factor_of(self, pump: str) -> float:
        factors = self.power_factor
        return factors.get(pump, DEFAULT_POWER_FACTOR) if isinstance(factors, dict) else factors
