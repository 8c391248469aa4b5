"""Backtests: fit on the past, forecast what came after, and score it."""
