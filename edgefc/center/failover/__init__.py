"""The center's forecasts for stations that no device is forecasting."""
