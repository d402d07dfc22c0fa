"""The scenario: the settings of `water`, `grid` and `market`, composed with the time series that they use."""

from collections.abc import Callable, Mapping
from datetime import datetime
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    BaseModel,
    BeforeValidator,
    Discriminator,
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    Tag,
    field_validator,
    model_serializer,
    model_validator,
)

from cosim.scenario.devices import DeviceSection
from cosim.scenario.events import MAX_EVENTS, FaultEvent
from cosim.scenario.market import MarketSection, SeriesForm
from cosim.scenario.times import Duration, parse_date
from cosim.series.source import Quantity, SeriesFile
from grid.settings import GridSettings
from market.settings import Settings
from water.settings import PlantSettings, WaterSettings

SCENARIO_VERSION = 2
MAX_UTILITIES = 200
SERIES_KEYS: dict[str, Quantity] = {
    "water.demands": "demand",
    "market.prices": "price",
    "market.pv": "power",
    "market.export_price": "price",
    "market.history": "power",
    "market.emission_intensity": "intensity",
    "grid.signal": "power",
    "grid.curtailment": "power",
    "grid.profiles.load": "profile",
    "grid.profiles.renewable": "profile",
}
"""The keys that may name a time series, and the quantity that each is read as."""
_LIMITS_FROM_VERSION_2 = {"tank_min_m": "auto", "final_level_m": "auto", "max_starts_per_day": "auto"}
_GRID_FROM_VERSION_2 = {"sharing": "most-effective"}
_SCHEDULERS_FROM_VERSION_2 = {"lookahead": {"switching": "minute"}}


Signal = Annotated[
    Annotated[Literal["random"], Tag("(word)")] | SeriesForm,
    Discriminator(lambda value: "(word)" if value == "random" else "(series)"),
]


class PlantSection(PlantSettings):
    """The scenario's `water.plant`."""

    step: Duration | None = Field(None, description="A shorter hydraulic step than the file's, such as `5min`.")


class WaterSection(WaterSettings):
    """The scenario's `water`."""

    demands: SeriesFile | None = Field(
        None, description="A series in place of the file's demands: a column for each junction, or one called `total`."
    )
    plant: PlantSection = Field(PlantSection(), description="How the plant differs from the file.")


class ProfileFiles(Settings):
    """The scenario's `grid.profiles`."""

    load: SeriesFile | None = Field(None, description="Series for the loads. Default: SimBench's, else constant.")
    renewable: SeriesFile | None = Field(None, description="Series for the static generators, likewise.")


class GridSection(GridSettings):
    """The scenario's `grid`: a network, or a series in its place."""

    profiles: ProfileFiles = Field(ProfileFiles(), description="What loads and generators do over time.")
    signal: Signal | None = Field(None, description="In place of a grid: a power series, or `random`.")
    curtailment: SeriesFile | None = Field(None, description="In place of a grid: a series of curtailed power.")
    simulators: dict[str, DeviceSection] = Field(
        {}, description="[Mosaik simulators of your own](mosaik.md#your-simulator-at-a-bus) by name, each at a bus."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in ("network", "signal", "curtailment") if getattr(self, key) is not None]
        if len(given) != 1:
            found = f"it has {' and '.join(given)}" if given else "it has none"
            raise ValueError(f"give one of network, signal and curtailment; {found}")
        if self.simulators and not self.network:
            raise ValueError("simulators need buses; set grid.network")
        return self


class UtilitySection(Settings):
    """One of the scenario's `utilities`."""

    water: WaterSection = Field(description="Its network, limits and scheduler, with the keys of `water`.")
    pumps: dict[str, int | str] = Field({}, description="Each pump's bus, as in `grid.pumps`.")
    market: MarketSection = Field(MarketSection(), description="Its tariff and contracts, laid over `market`.")


class Noise(Settings):
    """A forecast that is the truth times a random factor."""

    noise: float = Field(ge=0, le=1, description="Standard deviation of a relative error, drawn for each hour.")


ForecastKind = Annotated[
    Annotated[Literal["perfect", "persistence"], Tag("(word)")] | Annotated[Noise, Tag("(noise)")],
    Discriminator(lambda value: "(noise)" if isinstance(value, Mapping | Noise) else "(word)"),
]


class ForecastSection(Settings):
    """The scenario's `forecast`."""

    price: ForecastKind = Field("perfect", description="`perfect`, `persistence` (as a day before), or `{noise: 0.1}`.")
    signal: ForecastKind = Field("perfect", description="Likewise.")
    demand: ForecastKind = Field("perfect", description="Likewise. Its truth lacks surges and the plant's noise.")


class Scenario(Settings):
    """The settings of one run, as a scenario file holds them."""

    version: int = Field(1, ge=1, description="1 or 2. They differ in [their defaults](#versions) alone.")
    description: Annotated[str, BeforeValidator(lambda text: str(text or ""))] = Field(
        "", description="One line, for `pumpflex list` and the report."
    )
    start: datetime | None = Field(
        None, description="Default: the network's start clock time, on the first day that the series cover."
    )
    timezone: str = Field("UTC", description="Of the wall clock, and of series that carry no offset.")
    duration: Duration | None = Field(None, description="Such as `48h`. Default: the network's own, else 24 h.")
    slot: Duration | None = Field(
        None, description="Time between decisions. Default: 1 h, or the network's pattern step if that is shorter."
    )
    seed: int = Field(0, ge=0, description="For everything random.")
    water: WaterSection | None = Field(None, description="The network, its limits and its scheduler.")
    utilities: dict[str, UtilitySection] = Field(
        {}, max_length=MAX_UTILITIES, description="Several utilities by name, in place of `water` and `grid.pumps`."
    )
    grid: GridSection | None = Field(None, description="Leave it out for a run of the water network alone.")
    market: MarketSection = Field(MarketSection(), description="Prices and the contract.")
    forecast: ForecastSection = Field(ForecastSection(), description="What a scheduler that looks ahead is told.")
    events: list[FaultEvent] = Field([], max_length=MAX_EVENTS, description="Faults that strike during the run.")

    _origin: Any = PrivateAttr(None)
    """Where it was written, for the problems that show only once its files are read."""

    def by_utility(self) -> dict[str, "UtilityScenario"]:
        """Each utility as a scenario of its own. The one of a scenario with `water` has an empty name."""
        if not self.utilities:
            return {"": self._as_utility()}
        return {
            name: self._as_utility(
                water=each.water,
                utilities={},
                market=each.market,
                grid=self.grid and self.grid.model_copy(update={"pumps": each.pumps}),
                events=[],
            )
            for name, each in self.utilities.items()
        }

    def _as_utility(self, **own: Any) -> "UtilityScenario":
        scenario = UtilityScenario.model_construct(self.model_fields_set, **(dict(self) | own))
        scenario._origin = self._origin
        return scenario

    @property
    def pump_buses(self) -> dict[str, int | str]:
        """Of all utilities, by names such as `north/P1`."""
        if not self.utilities:
            return self.grid.pumps if self.grid else {}
        return {qualified(name, pump): bus for name, each in self.utilities.items() for pump, bus in each.pumps.items()}

    def with_water(self, change: Callable[[str, WaterSection], WaterSection]) -> Self:
        """With each utility's `water` changed. `change` gets the utility's name too."""
        utilities = {
            name: each.model_copy(update={"water": change(name, each.water)}) for name, each in self.utilities.items()
        }
        return self.model_copy(update={"water": self.water and change("", self.water), "utilities": utilities})

    def with_version_defaults(self) -> Self:
        """The settings models hold version 1's defaults. This fills in those that a later version changed."""
        if self.version < 2:
            return self
        filled = self.with_water(
            lambda _, water: water.model_copy(update={"limits": _filled(water.limits, _LIMITS_FROM_VERSION_2)})
        )
        return filled.model_copy(update={"grid": self.grid and _filled(self.grid, _GRID_FROM_VERSION_2)})

    @model_serializer(mode="wrap")
    def _without_repeats(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A utility's market holds only what differs from the top-level one, so that a change there reaches it."""
        settings = dump(self)
        for each in settings.get("utilities", {}).values():
            each["market"] = {key: value for key, value in each["market"].items() if value != settings["market"][key]}
        del settings["water" if self.utilities else "utilities"]
        return settings

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version > SCENARIO_VERSION:
            raise ValueError(f"this pumpflex reads scenarios up to version {SCENARIO_VERSION}; upgrade it")
        return version

    @field_validator("start", mode="before")
    @classmethod
    def _iso_date(cls, value: Any) -> Any:
        return None if value is None else parse_date(value)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (KeyError, ValueError, OSError) as error:
            near = get_close_matches(name, sorted(available_timezones()), 1) or ["Europe/Berlin"]
            raise ValueError(f"{name!r} is not a time zone; try a name such as {near[0]}") from error

    @model_validator(mode="after")
    def _signal_has_a_contract(self) -> Self:
        markets = [each.market for each in self.utilities.values()] or [self.market]
        if self.grid and self.grid.signal is not None and not any(market.absorbing for market in markets):
            raise ValueError("grid.signal needs a contract to absorb, such as market.contract: {capacity_kw: 200}")
        return self


class UtilityScenario(Scenario):
    """A scenario as one utility sees it."""

    water: WaterSection


def scheduler_defaults(name: str, version: int) -> dict[str, Any]:
    """The options of a built-in scheduler whose default is not that of version 1."""
    return dict(_SCHEDULERS_FROM_VERSION_2.get(name, {})) if version >= 2 else {}


def qualified(utility: str, element: str) -> str:
    """An element's name among several utilities', such as `north/P1`."""
    return f"{utility}/{element}" if utility else element


def _filled(settings: BaseModel, defaults: Mapping[str, Any]) -> Any:
    unset = {key: value for key, value in defaults.items() if key not in settings.model_fields_set}
    return settings.model_copy(update=unset)
