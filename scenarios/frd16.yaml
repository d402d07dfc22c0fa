version: 2
description: A stand-in for the branched FRD network, 6 pumps and 16 towers, on a winter day with a night tariff.
start: 2016-01-12T22:00  # the paper's day begins with the night tariff and with the towers at their lowest
duration: 24h
slot: 1h

water:
  network: frd16.inp
  scheduler: {name: branched}
  limits:
    tank_min_m: 1.0

market:  # the paper's tariff periods in winter; the prices per kWh are made up
  currency: EUR
  prices: {"06:00": 0.062, "09:00": 0.11, "11:00": 0.062, "18:00": 0.11, "20:00": 0.062, "22:00": 0.044}
