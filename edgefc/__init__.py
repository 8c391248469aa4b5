"""Traffic forecasts made in the roadside cabinet."""

__version__ = "0.1.0"
