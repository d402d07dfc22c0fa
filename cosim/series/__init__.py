"""Reads a user's time series: prices, signals, curtailment and profiles. `reader` has the stages in order.

Not with pandas' readers: they guess at date orders and decimal marks in silence, name no line, and bound no size.
"""
