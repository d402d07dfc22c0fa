"""A battery as a mosaik simulator. examples/battery.yaml connects it to a bus."""

from typing import Any

import mosaik_api_v3


class BatterySimulator(mosaik_api_v3.Simulator):
    """Charges from the grid's surplus, and discharges when there is none and the price is high."""

    def __init__(self) -> None:
        attrs = ["surplus_kw", "price_per_kwh", "P[MW]"]
        battery = {"public": True, "params": ["power_kw", "capacity_kwh", "sell_above"], "attrs": attrs}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Battery": battery}})

    def init(self, sid: str, time_resolution: float = 1.0, step_size: int = 900) -> dict[str, Any]:
        self.step_size, self.step_h = step_size, step_size * time_resolution / 3600
        return self.meta

    def create(self, num: int, model: str, power_kw: float, capacity_kwh: float, sell_above: float) -> list[dict]:
        self.power_kw, self.capacity_kwh, self.sell_above = power_kw, capacity_kwh, sell_above
        self.stored_kwh = self.drawn_kw = 0.0
        return [{"eid": "battery", "type": model}]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        surplus_kw, price = (sum(inputs["battery"][name].values()) for name in ("surplus_kw", "price_per_kwh"))
        self.drawn_kw = min(surplus_kw, self.power_kw, (self.capacity_kwh - self.stored_kwh) / self.step_h)
        if not surplus_kw and price > self.sell_above:
            self.drawn_kw = -min(self.power_kw, self.stored_kwh / self.step_h)
        self.stored_kwh += self.drawn_kw * self.step_h
        return time + self.step_size

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {"battery": {"P[MW]": self.drawn_kw / 1000}}
