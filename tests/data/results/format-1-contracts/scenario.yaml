version: 1
description: ''
start: '2025-01-15T00:00:00Z'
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
  sharing: pro-rata
  min_relief: 0.5
  signal: null
  curtailment:
    file: inputs/cut.csv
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
  - months: null
    days: weekdays
    price:
      00:00:00: 0.1
      03:00:00: 0.2
  - months: null
    days: all
    price: 0.1
  demand_charge_per_kw:
  - per_kw: 2.0
    months:
    - 11
    - 12
    - 1
    - 2
    window: null
  holidays: []
  contract: null
  contracts:
    wind:
      capacity_kw:
        00:00:00: 50.0
        02:00:00: 48.0
      window: null
      capacity_payment_per_kw_h: 0.01
      reward_per_kwh: 0.0
      tolerance: 0.1
      kind: absorb
      penalty_factor: 1.0
      confidence: 0.9
      gate_closure: '12:00:00'
    peak:
      capacity_kw: 20.0
      window: null
      capacity_payment_per_kw_h: 0.0
      reward_per_kwh: 0.3
      tolerance: 0.0
      kind: reduce
      notice_h: 2.0
      penalty_per_kwh: 0.0
      baseline:
        days: 1
        highest: 1
        weekend_days: 4
        weekend_highest: null
        adjustment: none
        adjustment_h: 3.0
        adjustment_gap_h: 1.0
        ratio_cap: 0.2
        exclude: []
      events:
        file: inputs/events.csv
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
      expected_kw: null
  history:
    file: inputs/meter.csv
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
  emission_intensity: 0.3
forecast:
  price: perfect
  signal: perfect
  demand: perfect
events:
- kind: pump-outage
  start: 1h
  end: null
  duration: 1h
  pump: Lift
  factor: null
  nodes: null
  line: null
