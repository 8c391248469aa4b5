"""The operator page, its JSON routes and its metrics. All of it only reads."""
