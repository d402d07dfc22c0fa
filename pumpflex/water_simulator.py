"""`WaterSimulator` in a process of its own, for mosaik's `cmd`: `python -m pumpflex.water_simulator HOST:PORT`."""

from pumpflex import _put_own_first

if __name__ == "__main__":
    _put_own_first()

    from cosim.simulation.water_simulator import main

    main()
