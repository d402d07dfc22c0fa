"""The simulated truth: the network following set-points, with its meters."""
