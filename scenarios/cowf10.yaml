version: 2
description: The C-OWF paper's 10-node case (a stand-in), with a pump whose efficiency depends on its flow.
start: 2016-01-01T08:00
duration: 12h
slot: 1h

water:
  network: cowf10.inp
  scheduler: {name: c-owf, efficiency: cubic, efficiency_fit: best-point, gap: 0.0001}

market:
  currency: USD
