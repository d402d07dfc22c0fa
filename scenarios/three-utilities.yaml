version: 2
description: Three made-up waterworks on a rural SimBench grid, with surplus at noon and a voltage limit in the evening.
start: 2016-05-29T00:00
timezone: Europe/Berlin
duration: 24h
slot: 15min

utilities:
  ridge:
    water: {network: three-utilities-ridge.inp, scheduler: {name: lookahead, effort: 0.3}}
    pumps: {P1: 68, P2: 68}  # the far end of a long feeder
    market: {contract: {capacity_kw: 280}}
  valley:
    water: {network: three-utilities-valley.inp, scheduler: {name: lookahead, effort: 0.3}}
    pumps: {Well: 60, Booster: 64}  # further up the same feeder
    market: {contract: {capacity_kw: 200}}
  town:
    water: {network: evening-peak.inp, scheduler: {name: lookahead, effort: 0.3}}
    pumps: {P1: 39, P2: 39, P3: 39}  # a feeder that is never congested
    market: {contract: {capacity_kw: 150}}

grid:
  network: simbench:1-MV-rural--2-sw
  coordination: local
  limits: {vm_min_pu: 1.01}  # made up, and far above SimBench's 0.965, so that the evening's sag comes near it

market:  # example figures, of no real market
  currency: EUR
  prices: {"00:00": 0.10, "06:00": 0.16, "09:00": 0.24, "15:00": 0.16, "22:00": 0.10}
  contract: {penalty_factor: 0.2}
