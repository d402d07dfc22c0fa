version: 2
description: A small town beside a wind farm.
start: '2025-06-01T00:00:00+02:00'
timezone: Europe/Berlin
duration: 6h
slot: 1h
seed: 0
water:
  network: inputs/town.inp
  encoding: null
  initial_level_m: {}
  scheduler:
    name: lookahead
    horizon_h: null
    effort: 0.1
    time_limit_s: 900.0
    start_cost: 0.0
    speed_levels: 5
    solver: highs
  limits:
    tank_min_m: auto
    tank_max_m: {}
    pressure_min_m: {}
    max_starts_per_day: auto
    min_run_minutes: 0.0
    final_level_m: auto
  pumps: {}
  triggers: {}
  trials: null
  demands: null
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
  sharing: most-effective
  min_relief: 0.5
  signal: null
  curtailment:
    file: inputs/curtailment.csv
    column: null
    unit: null
    timezone: null
    repeat: false
    gaps: refuse
    stamps: null
    date_order: null
    decimal: null
    encoding: null
    sheet: null
    where: {}
market:
  prices:
    00:00:00: 0.1
    03:00:00: 0.2
  currency: EUR
  demand_charge_per_kw: null
  holidays: []
  contract:
    capacity_kw: 40.0
    window: null
    capacity_payment_per_kw_h: 0.0
    reward_per_kwh: 0.05
    tolerance: 0.0
    kind: absorb
    penalty_factor: 1.0
    confidence: 0.9
    gate_closure: '12:00:00'
  contracts: {}
  history: warm-up
  emission_intensity: null
forecast:
  price: perfect
  signal: perfect
  demand: perfect
events: []
