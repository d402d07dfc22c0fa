"""A run's figures: by slot as a dataset, and in all as a summary."""
