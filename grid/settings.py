"""The `grid` part of a scenario, apart from its time series."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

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


class GridSettings(Settings):
    """The keys under `grid`."""

    network: str | None = Field(
        None,
        description="`simbench:CODE`, `pandapower:NAME`, or a file: pandapower JSON or Excel, MATPOWER .m or .mat.",
    )
    pumps: dict[str, int | str] = Field(
        {}, description="Each pump's bus, by index or name. A pump that is left out is fed from elsewhere."
    )
    power_factor: PowerFactor | dict[str, PowerFactor] = Field(
        DEFAULT_POWER_FACTOR, description="Lagging, for all pumps or by pump."
    )
    limits: GridLimitSettings = Field(GridLimitSettings(), description="What curtailment has to keep.")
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
