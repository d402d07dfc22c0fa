"""The EPANET 2.2 toolkit, and its input file as text."""
