"""A water network in SI units, the slots of a run on it, and the limits that it must keep."""
