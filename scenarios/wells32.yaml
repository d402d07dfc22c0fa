version: 2
description: The 32 wells of Zrenjanin, which feed a town without storage (stand-in pipes and demand).
start: 2016-01-01T00:00
duration: 24h
slot: 1h

water:
  # For another table, write its network: python -m water.schedulers.wellfield TABLE.csv NETWORK.inp
  network: wells32.inp
  scheduler: {name: wellfield, table: wells32.csv}
  limits:
    pressure_min_m: 20  # the paper's 2 bar of a summer day

market:
  currency: EUR
  prices: {"00:00": 0.08, "07:00": 0.24}  # an example tariff, per kWh
