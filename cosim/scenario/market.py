"""The `market` section of a scenario: the settings of `market`, composed with the time series that they use."""

import re
from collections.abc import Callable, Mapping
from datetime import date, time
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from cosim.scenario.rate_file import RateFile
from cosim.series.source import SeriesFile
from market.contracts import AbsorbContract, ListedEvent, ReduceContract
from market.settings import CLOCK_TIME, DemandCharge, PeriodicCharge, SeasonPrice, Settings, TimeOfUse

SeriesForm = Annotated[SeriesFile, Tag("(series)")]


def _form_of(*words: str) -> Callable[[Any], str]:
    """Tells the forms of a value apart, so that an error speaks only of the one that was meant."""

    def kind(value: Any) -> str:
        if isinstance(value, list | tuple):
            return "(list)"
        if isinstance(value, TimeOfUse):
            return "(table)"
        if isinstance(value, Mapping):
            times = any(isinstance(key, time) or CLOCK_TIME.match(str(key)) or str(key).isdigit() for key in value)
            return "(table)" if times else "(series)"
        if isinstance(value, int | float) or re.fullmatch(r"[-+\d.,\s]+", str(value)):
            return "(number)"
        return "(word)" if value in words else "(series)"

    return kind


def _one_of(forms: str, *words: str) -> Discriminator:
    return Discriminator(_form_of(*words), custom_error_type="form", custom_error_message=f"it should be {forms}")


Number = Annotated[float, Tag("(number)")]
Amount = Annotated[float, Field(ge=0), Tag("(number)")]
Prices = Annotated[
    Annotated[Literal["network"], Tag("(word)")]
    | Number
    | Annotated[TimeOfUse, Tag("(table)")]
    | Annotated[tuple[SeasonPrice, ...], Tag("(list)")]
    | SeriesForm,
    Discriminator(_form_of("network")),
]
ExportPrices = Annotated[
    Number | Annotated[TimeOfUse, Tag("(table)")] | Annotated[tuple[SeasonPrice, ...], Tag("(list)")] | SeriesForm,
    Discriminator(_form_of()),
]
DemandCharges = Annotated[
    Amount | Annotated[tuple[DemandCharge, ...], Tag("(list)")],
    _one_of("a number or a list such as [{per_kw: 12, months: jun-sep}]"),
]
ReductionEvents = Annotated[
    Annotated[Literal["grid"], Tag("(word)")] | Annotated[tuple[ListedEvent, ...], Tag("(list)")] | SeriesForm,
    _one_of("grid, a file, or a list such as [{start: 2025-01-14T17:00, end: 2025-01-14T19:00}]", "grid"),
]
History = Annotated[
    Annotated[Literal["warm-up", "rules"], Tag("(word)")] | SeriesForm,
    _one_of("warm-up, rules or a file", "warm-up", "rules"),
]


class PvFile(SeriesFile):
    """A series of the power that is generated behind the utility's meter."""

    bus: int | str | None = Field(None, description="Where it feeds the grid. Default: the bus of most pump power.")

    @model_validator(mode="before")
    @classmethod
    def _no_rating(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError("it should be a file with the generated power over time, such as roof.csv")
        return value


class ReduceSection(ReduceContract):
    """A contract to reduce load, with the source of its events."""

    events: ReductionEvents = Field(description="A file, a list, or `grid` for when it cannot carry the pumps.")
    expected_kw: float | None = Field(
        None, gt=0, description="For `grid`: the pump load that it must be able to carry. Default: all pumps' rating."
    )


def _contract_kind(value: Any) -> str:
    return f"({value.get('kind', 'absorb') if isinstance(value, Mapping) else getattr(value, 'kind', 'absorb')})"


AnyContract = Annotated[
    Annotated[AbsorbContract, Tag("(absorb)")] | Annotated[ReduceSection, Tag("(reduce)")],
    Discriminator(_contract_kind, custom_error_type="kind", custom_error_message="its kind should be absorb or reduce"),
]


class MarketSection(Settings):
    """The scenario's `market`."""

    prices: Prices = Field(
        "network",
        description='Per kWh: a number, a table such as `{"00:00": 0.08, "07:00": 0.24}`, a list of seasons, a series, '
        "or `network` for the tariffs in the file's [ENERGY] section.",
    )
    tariff: RateFile | None = Field(
        None, description="An OpenEI URDB rate, in place of the prices and of demand, fixed and minimum charges."
    )
    currency: str | None = Field(
        None,
        min_length=1,
        max_length=12,
        description="Such as `EUR`: the label of all money, unless the price file has one.",
    )
    demand_charge_per_kw: DemandCharges | None = Field(
        None,
        description="On each month's highest slot mean: a number, or a list of charges. "
        "Default: the file's, with its prices; else none.",
    )
    earlier_peak_kw: float = Field(0.0, ge=0, description="For a ratchet: the peak of the months before the run.")
    fixed_charge: PeriodicCharge | None = Field(None, description="Due whatever is drawn: a number a month, or keys.")
    minimum_charge: PeriodicCharge | None = Field(
        None, description="The least that the tariff's bill comes to: a number a month, or keys."
    )
    pv: PvFile | None = Field(None, description="A series of the generation behind the meter. The pumps use it first.")
    export_price: ExportPrices | None = Field(
        None, description="Per kWh of `pv` that is left over, in any form of `prices`. Default: the rate's, else 0."
    )
    holidays: tuple[date, ...] = Field((), description="Dates that count as weekends, in tariffs and contracts.")
    contract: AnyContract | None = Field(None, description="One contract, which is named after its kind.")
    contracts: dict[str, AnyContract] = Field({}, description="Any number, by name. They are served in this order.")
    history: History = Field(
        "warm-up",
        description="The pumps' power before the run, for baselines: a series, or simulated under the scheduler "
        "(`warm-up`) or under `rules`.",
    )
    emission_intensity: Annotated[Amount | SeriesForm, _one_of("a number or a file")] | None = Field(
        None, description="Of the grid's power: kg of CO2 per kWh, or a series."
    )

    @property
    def by_name(self) -> dict[str, AbsorbContract | ReduceSection]:
        return ({self.contract.kind: self.contract} if self.contract else {}) | self.contracts

    @property
    def absorbing(self) -> list[AbsorbContract]:
        return [terms for terms in self.by_name.values() if isinstance(terms, AbsorbContract)]

    @property
    def bidding(self) -> AbsorbContract | None:
        """The contract whose capacity is offered day by day, if there is one."""
        return next((terms for terms in self.absorbing if terms.capacity_kw == "auto"), None)

    def key_of(self, name: str) -> str:
        return f"market.contracts.{name}" if name in self.contracts else "market.contract"

    def highest_signal_kw(self, rated_kw: float) -> float:
        def highest(capacity: float | TimeOfUse | str) -> float:
            if isinstance(capacity, TimeOfUse):
                return max(capacity.root.values())
            return rated_kw if isinstance(capacity, str) else capacity

        return sum(highest(terms.capacity_kw) for terms in self.absorbing)

    @model_validator(mode="after")
    def _contracts_go_together(self) -> Self:
        if self.contract and self.contract.kind in self.contracts:
            raise ValueError(f"`contract` takes the name {self.contract.kind}; rename the one under `contracts`")
        if any(terms.capacity_kw == "auto" for terms in self.absorbing[:-1]):
            raise ValueError("only the last absorb contract can be `auto`: it offers what the others leave")
        return self
