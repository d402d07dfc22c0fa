version: 2
description: The harvesting paper's 21-node case (a stand-in layout) beside a wind turbine with an export limit.
start: 2016-01-01T12:00
duration: 1h
slot: 5min

water:
  network: harvest21.inp
  scheduler: {name: two-step, pump_head_max_m: 40}
  pumps:  # the paper gives no speed limits
    P1: {speed_min: 0.3, speed_max: 1.0}
    P2: {speed_min: 0.3, speed_max: 1.0}
    P3: {speed_min: 0.3, speed_max: 1.0}
    P4: {speed_min: 0.3, speed_max: 1.0}
  limits:
    pressure_min_m: 5

grid:  # the paper has no grid: this feeder and its wind are made up
  network: harvest21-grid.json
  pumps: {P1: West works, P2: West works, P3: East works, P4: East works}
  profiles:
    renewable: {file: harvest21-wind.csv, repeat: true}
  limits: {export_max_kw: 500}

market:
  currency: USD
  prices: 0.12
  contract: {capacity_kw: 200}
