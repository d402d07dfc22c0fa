# pumpflex run examples/battery.yaml
version: 2
description: A battery beside a waterworks, on a feeder with too much wind and sun.
start: 2016-07-25 00:00
timezone: Europe/Berlin
duration: 24h
slot: 1h
water:
  network: wntr:Net1
  scheduler: two-step
market:
  prices: {"00:00": 0.12, "07:00": 0.18, "17:00": 0.28, "22:00": 0.12}
  contract: {capacity_kw: 100, reward_per_kwh: 0.02}
grid:
  network: simbench:1-MV-rural--2-sw
  pumps: {"9": 15}
  simulators:
    battery:
      python: battery:BatterySimulator
      model: Battery
      bus: 15
      start: {step_size: 3600}
      params: {power_kw: 200, capacity_kwh: 600, sell_above: 0.2}
