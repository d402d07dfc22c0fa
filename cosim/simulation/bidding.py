"""Makes the offers of a contract with `capacity_kw: auto`, each at its gate closure."""

from collections.abc import Callable

import numpy as np

from cosim.simulation.forecasts import Forecaster
from market.clock import Floats
from market.contracts import AbsorbContract
from market.offers import offer_rounds
from market.programme import Programme
from water import Forecast, Observation
from water.schedulers.lookahead.offers import Bidder

Offer = tuple[range, Floats]
"""Slots, and the capacity in each."""


class Bidding:
    def __init__(self, bidder: Bidder, forecaster: Forecaster, terms: AbsorbContract, programme: Programme) -> None:
        self._bidder, self._forecaster, self.programme = bidder, forecaster, programme
        self._rounds = offer_rounds(programme.calendar, terms.gate_closure)
        self._taken_kw = np.nan_to_num(programme.capacity_kw) @ (programme.rates.direction > 0)

    def offer(self, slot: int, observe: Callable[[Forecast], Observation]) -> Offer | None:
        if not (hours := self._rounds.get(slot)):
            return None
        forecast = self._forecaster.forecast(slot)
        assert forecast is not None
        offer_kw = self._bidder.offer_kw(observe(forecast), hours, self._taken_kw)
        return range(hours[0].start, hours[-1].stop), np.repeat(offer_kw, [len(hour) for hour in hours])
