"""One run from its scenario to its `Result` and its folder."""
