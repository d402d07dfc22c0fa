"""What can go wrong on the market side."""


class MarketInputError(ValueError):
    """A tariff, contract or history that cannot be used. The message names the key."""
