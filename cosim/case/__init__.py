"""The loaded input of one run: a scenario's files, laid on its slots."""
