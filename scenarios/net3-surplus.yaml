version: 2
description: EPANET's Net3 on a congested rural SimBench feeder, over two windy days.
start: 2016-05-28T00:00
timezone: Europe/Berlin
duration: 48h
slot: 15min

water:
  network: wntr:Net3
  scheduler: {name: two-step}

grid:
  network: simbench:1-MV-rural--2-sw
  pumps: {"10": 15, "335": 15}  # at the far end of the feeder whose voltage limits the wind and sun

market:
  currency: EUR
  prices: {"00:00": 0.08, "07:00": 0.24}  # an example tariff, per kWh
  # Sized to pump 335, which draws 305 to 310 kW. Both pumps draw 372 kW, but fill the tanks before the wind drops.
  contract: {capacity_kw: 320, tolerance: 0.05}
