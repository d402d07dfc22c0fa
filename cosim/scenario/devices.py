"""The scenario's `grid.simulators`: users' own mosaik simulators, as loads or generators at buses."""

from typing import Literal

from pydantic import Field, JsonValue

from market.settings import Settings

Attribute = Literal["P[MW]", "Q[MVar]", "price_per_kwh", "surplus_kw", "Vm[pu]"]


class DeviceSection(Settings):
    """One of `grid.simulators`."""

    python: str = Field(pattern=r"^[\w.]+:\w+$", description="Its class, as `module:Class`.")
    model: str = Field(description="The model of which one entity is created.")
    bus: int | str = Field(description="Where it is connected, by index or name.")
    kind: Literal["load", "generator"] = Field("load", description="Whether a positive `P[MW]` is drawn or fed in.")
    start: dict[str, JsonValue] = Field({}, description="The arguments of `world.start`, such as `step_size`.")
    params: dict[str, JsonValue] = Field({}, description="The arguments of the model.")
    attributes: dict[Attribute, str] = Field(
        {}, description='Its own names for the attributes, where they differ, such as `{"P[MW]": power}`.'
    )

    def own_name(self, attribute: Attribute) -> str:
        return self.attributes.get(attribute, attribute)
