"""Scenario files: finding, reading, overriding and validating them."""
