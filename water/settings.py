"""The `water` part of a scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Metres = Annotated[float, Field(ge=0)]


class Settings(BaseModel):
    """A part of a scenario: frozen, and with no unknown key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class PumpSettings(Settings):
    """What an EPANET file cannot say about a pump."""

    speed_min: float | None = Field(
        None, gt=0, le=2, description="Lowest speed while running. Default: the lowest that the file uses."
    )
    speed_max: float | None = Field(
        None, gt=0, le=2, description="Highest speed. Default: the highest that the file uses."
    )
    flow_min_m3s: float | None = Field(None, ge=0, description="Least flow that `two-step` plans for it.")
    flow_max_m3s: float | None = Field(None, gt=0, description="Most flow that `two-step` plans for it.")

    @model_validator(mode="after")
    def _flows_in_order(self) -> Self:
        if (self.flow_min_m3s or 0) >= (self.flow_max_m3s or float("inf")):
            raise ValueError("flow_min_m3s must be below flow_max_m3s")
        return self


class LimitSettings(Settings):
    """The limits on levels, pressures and switching, as the scenario states them."""

    tank_min_m: Literal["auto"] | Metres | dict[str, Metres] = Field(
        {},
        description="Lowest level, for all tanks or by tank; a tank must never run empty. `auto` is a quarter up its "
        "range, or its lowest level under `rules` if that is lower. Default: `auto`; in version 1, 0.",
    )
    tank_max_m: Metres | dict[str, Metres] = Field(
        {}, description="Highest level, for all tanks or by tank. Default: a tank may fill."
    )
    pressure_min_m: Metres | dict[str, Metres] = Field(
        {},
        description="Pressure floor, for all demand nodes or by junction. Default for a demand node: 20 m or, "
        "if lower, its minimum under `rules` less 0.5 m, but never negative. Under pressure-driven demand the file's "
        "required pressure is a floor too, as far as `rules` keeps it.",
    )
    max_starts_per_day: Literal["auto"] | Annotated[int, Field(ge=0)] | None = Field(
        None,
        description="For each pump, in each 24 hours from the start of the run. `auto` is 6, or as many as `rules` "
        "gives that pump if that is more; `null` is no limit. Default: `auto`; in version 1, `null`.",
    )
    min_run_minutes: float = Field(0, ge=0, description="A pump that has been started runs at least this long.")
    final_level_m: Literal["auto", "initial", "rules", "free"] | dict[str, Metres] = Field(
        "free",
        description="Least level at the end: `initial`, `rules` (where they end), `free`, or by tank. `auto` is "
        "`rules`, but `initial` for a tank that `rules` runs dry. Default: `auto`; in version 1, `free`.",
    )
    age_max_h: float | None = Field(
        None, gt=0, description="Highest age of the water at any demand node. It turns `water.age` on. Default: none."
    )


class PlantSettings(Settings):
    """How the plant differs from the network's file. Schedulers are not told."""

    demand_noise: float = Field(
        0, ge=0, le=1, description="Standard deviation of a relative error, drawn for each junction and hour."
    )
    roughness_error: float = Field(
        0, ge=0, le=0.3, description="Standard deviation of a relative error, drawn for each pipe's coefficient."
    )
    pump_wear: float = Field(
        0, ge=0, le=0.5, description="The share of its head and efficiency that each pump has lost."
    )
    step: int | None = Field(None, ge=1, description="A shorter hydraulic step than the file's, in seconds.")


class Trigger(Settings):
    """The tank levels at which a pump starts and stops."""

    tank: str = Field(description="The tank whose level switches the pump.")
    start_below_m: Metres = Field(description="The pump starts at this level.")
    stop_above_m: Metres = Field(description="The pump stops at this level.")

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        if self.start_below_m >= self.stop_above_m:
            raise ValueError("start_below_m must be lower than stop_above_m")
        return self


class SchedulerChoice(Settings):
    """A scheduler's name with its options beside it. The scheduler checks those itself."""

    model_config = ConfigDict(extra="allow")
    name: str = Field("rules", description="A built-in scheduler, or `module:Class` for your own.")

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


class WaterSettings(Settings):
    """The network, its scheduler and its limits."""

    network: str = Field(description="An EPANET .inp file, or `wntr:NAME` for one that comes with WNTR.")
    encoding: str | None = Field(None, description="The file's encoding. Default: detected.")
    initial_level_m: dict[str, Metres] = Field(
        {}, description="Measured levels at the start, by tank, in place of the file's."
    )
    scheduler: SchedulerChoice = Field(SchedulerChoice(), description="Who decides the set-points.")
    limits: LimitSettings = Field(LimitSettings(), description="What counts as a violation.")
    pumps: dict[str, PumpSettings] = Field({}, description="Speed and flow ranges, by pump.")
    triggers: dict[str, Trigger] = Field(
        {}, description="Trigger levels by pump, in place of its controls in the file. `rules` then follows these."
    )
    trials: int | None = Field(
        None, ge=1, le=100_000, description="EPANET's trials for one step. Default: 400, or the file's if more."
    )
    plant: PlantSettings = Field(PlantSettings(), description="How the plant differs from the file.")
    age: bool = Field(False, description="Simulate the water's age, from ages that have settled under `rules`.")

    @property
    def tracks_age(self) -> bool:
        return self.age or self.limits.age_max_h is not None
