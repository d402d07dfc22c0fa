version: 1
description: ''
start: '2016-01-01T00:00:00Z'
timezone: UTC
duration: 6h
slot: 1h
seed: 0
water:
  network: inputs/town.inp
  encoding: null
  scheduler:
    name: two-step
    solver: highs
    time_limit_s: 30.0
    gap: 0.001
    cone_tolerance_m: 0.001
    method: auto
    reserve: null
    pump_head_levels: 80
    tank_head_levels: 60
    pump_head_max_m: null
    tank_grid: reachable
    speed_levels: 9
  limits:
    tank_min_m: {}
    tank_max_m: {}
    pressure_min_m: {}
    max_starts_per_day: null
    min_run_minutes: 0.0
    final_level_m: free
  pumps: {}
  triggers: {}
  trials: null
grid:
  network: null
  pumps: {}
  power_factor: 0.9
  limits:
    vm_min_pu: null
    vm_max_pu: null
    loading_max_percent: null
    export_max_kw: null
  curtailable: null
  sharing: pro-rata
  min_relief: 0.5
  signal: random
  curtailment: null
market:
  prices:
    00:00:00: 0.1
    03:00:00: 0.3
  demand_charge_per_kw: null
  contract:
    capacity_kw: 60.0
    window: null
    reward_per_kwh: 0.0
    penalty_factor: 1.0
forecast:
  price: perfect
  signal: perfect
  demand: perfect
