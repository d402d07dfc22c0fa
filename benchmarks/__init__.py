"""Cost and speed, each beside a baseline. Run a module with `python -m benchmarks.NAME`."""
