"""Pump schedulers, a module or folder for each method. Not public: choose one by name in a scenario."""
