"""The mosaik world, and its passes through the slots."""
