"""A run's results: the dataset, the summary, the folder and the report."""
