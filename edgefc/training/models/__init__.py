"""Fitting: one module for each kind of model, with its `Settings` and a `fit(data, settings)`."""
