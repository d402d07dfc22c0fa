import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cosim.case.connection import Feeder, connections
from grid.operator import BusOutlook, GridState, Outlook


class TwoBuses:
    """The first two pumps share bus 5."""

    buses = ("5", "9")

    def pump_at_bus(self, pumps):
        return np.array([[1.0, 0], [1, 0], [0, 1]])


def connected(rated_kw, capacity_kw, *, by_bus):
    feeders = {name: Feeder(TwoBuses(), slice(k, k + 1), np.array(rated_kw)) for k, name in enumerate("abc")}
    return connections(
        feeders, {name: np.array([kw]) for name, kw in zip("abc", capacity_kw, strict=True)}, by_bus=by_bus
    )


def test_the_signal_is_shared_by_contracted_capacity():
    found = connected([10.0, 10, 10], [300.0, 100, 0], by_bus=False)
    assert [each.share(0, Outlook(200, GridState())).surplus_kw for each in found.values()] == [150, 50, 0]


def test_a_shared_bus_gives_its_limit_by_rated_power_and_its_surplus_to_those_with_a_contract():
    outlook = Outlook(70, GridState(), BusOutlook(np.array([60.0, 10]), np.array([80.0, 500])))
    envelopes = [
        each.share(0, outlook).envelope for each in connected([30.0, 10, 5], [0.0, 9, 9], by_bus=True).values()
    ]
    assert [(each.buses, each.surplus_kw.item(), each.import_limit_kw.item()) for each in envelopes] == [
        (("5",), 0, 60),
        (("5",), 60, 20),
        (("9",), 10, 500),
    ]


powers = st.lists(st.just(0.0) | st.floats(0.01, 1e4), min_size=3, max_size=3)


@given(powers, powers, st.booleans())
def test_no_kw_is_offered_twice_and_none_is_lost(rated_kw, capacity_kw, by_bus):
    outlook = Outlook(70, GridState(), BusOutlook(np.array([60.0, 10]), np.array([80.0, 500])))
    shares = [each.share(0, outlook) for each in connected(rated_kw, capacity_kw, by_bus=by_bus).values()]
    np.testing.assert_allclose(sum(each.surplus_kw for each in shares), 70)
    if by_bus:
        np.testing.assert_allclose(sum(each.envelope.import_limit_kw.sum() for each in shares), 580)
