"""URDB rates for the tests."""

import numpy as np


def hours(*spans, months=range(1, 13)):
    """A schedule with period 0, but for (first hour, end hour, period) in these months."""
    day = np.zeros(24, dtype=int)
    for first, end, period in spans:
        day[first:end] = period
    return [(day * (month in months)).tolist() for month in range(1, 13)]


def pumping_rate():
    """Time-of-use energy in two tiers, a tiered charge on summer afternoons, and a flat charge by season."""
    summer = range(6, 10)
    return {
        "label": "a1",
        "utility": "Hill Valley Power",
        "name": "Água bombeada",
        "energyratestructure": [
            [{"rate": 0.08, "adj": 0.01, "max": 30000, "unit": "kWh"}, {"rate": 0.06, "adj": 0.01, "unit": "kWh"}],
            [{"rate": 0.2, "max": 30000, "unit": "kWh"}, {"rate": 0.25, "unit": "kWh"}],
        ],
        "energyweekdayschedule": hours((12, 18, 1)),
        "energyweekendschedule": hours(),
        "demandratestructure": [[{"rate": 0, "max": 100}, {"rate": 0}], [{"rate": 14, "max": 100}, {"rate": 9}]],
        "demandweekdayschedule": hours((12, 18, 1), months=summer),
        "demandweekendschedule": hours(),
        "flatdemandstructure": [[{"rate": 4}], [{"rate": 7, "adj": 0.5}]],
        "flatdemandmonths": [int(month in summer) for month in range(1, 13)],
        "fixedchargefirstmeter": 120,
        "fixedchargeunits": "$/month",
        "mincharge": 5000,
        "minchargeunits": "$/month",
    }


def random_rate(random, *, with_tiers=True, with_ratchet=True):
    """For a load of up to some 300 kW. The periods of a month have the same tiers, as PySAM needs."""

    def schedule(periods):
        return random.integers(0, periods, (3, 6)).repeat(4, axis=0).repeat(4, axis=1).tolist()

    def tiers(limits, highest_rate, **more):
        ends = [*({"max": limit} for limit in limits), {}]
        return [
            {"rate": random.uniform(0, highest_rate), "adj": random.uniform(0, 0.01), **end, **more} for end in ends
        ]

    def limits(highest, most=2):
        return np.sort(random.uniform(0, highest, random.integers(0, most + 1))).tolist()

    unit, highest = [("kWh", 1e5), ("kWh daily", 3e3), ("kWh/kW", 500), ("kWh/kW daily", 16)][random.integers(4)]
    energy_limits = limits(highest, 3) if with_tiers else []
    demand_limits = limits(300)
    rate = {
        "energyratestructure": [tiers(energy_limits, 0.3, unit=unit) for _ in range(3)],
        "energyweekdayschedule": schedule(3),
        "energyweekendschedule": schedule(3),
        "demandratestructure": [tiers(demand_limits, 15) for _ in range(3)],
        "demandweekdayschedule": schedule(3),
        "demandweekendschedule": schedule(3),
        "flatdemandstructure": [tiers(limits(300), 10) for _ in range(2)],
        "flatdemandmonths": random.integers(0, 2, 12).tolist(),
        "fixedchargefirstmeter": random.uniform(0, 50),
        "fixedchargeunits": str(random.choice(["$/day", "$/month", "$/year"])),
    }
    if with_ratchet and random.random() < 0.7:
        rate |= {"lookbackpercent": random.uniform(0.5, 1), "lookbackrange": int(random.integers(1, 12))}
        rate |= {"lookbackmonths": [True, *(random.random(11) < 0.6).tolist()]} if random.random() < 0.5 else {}
    return rate
