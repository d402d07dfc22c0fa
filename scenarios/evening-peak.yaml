version: 2
description: A made-up town sheds pump load when a feeder's voltage sags on two cold evenings.
start: 2025-01-14T00:00
timezone: Europe/Berlin
duration: 72h
slot: 1h

water:
  network: evening-peak.inp
  scheduler: {name: lookahead, effort: 0.1, start_cost: 0.5}

grid:
  network: pandapower:case33bw
  pumps: {P1: 17, P2: 17, P3: 17}  # the far end of the main feeder
  profiles: {load: evening-peak-load.csv}  # made up: a mild day and two cold ones
  limits: {vm_min_pu: 0.915}

market:  # example figures, of no real market
  currency: EUR
  prices:
    - {days: weekdays, price: {"00:00": 0.12, "06:00": 0.20, "22:00": 0.12}}
    - {price: 0.12}
  emission_intensity: 0.35
  contracts:
    evening:
      kind: reduce
      capacity_kw: 45
      window: {start: "16:00", end: "21:00", days: weekdays}
      events: grid
      notice_h: 8
      capacity_payment_per_kw_h: 0.02
      reward_per_kwh: 0.30
      penalty_per_kwh: 0.50
      tolerance: 0.05
      baseline: 10-in-10
