"""The planning kernel, which every scheduler and `flex` build on. Not public, but for `protocol`."""
