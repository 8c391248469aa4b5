"""How the center, its fleet and its forecasts are doing, for the page and `status`."""
