"""What the bundled scenarios are to show of coordination."""

import cosim

CHEAP_EVENINGS = {"market.prices": {"00:00": 0.2, "16:00": 0.05, "21:00": 0.2}, "market.history": "rules"}


def test_cheap_evenings_break_the_voltage_limit_of_evening_peak_unless_there_are_envelopes():
    signal, local = (
        cosim.run("evening-peak", CHEAP_EVENINGS | {"duration": "48h", "grid.coordination": way}).summary
        for way in ("signal", "local")
    )
    assert signal["grid_violations"] > 0
    assert (local["grid_violations"], local["import_limit_violations"], local["violations"]) == (0, 0, 0)
