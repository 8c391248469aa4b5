"""Fitting, ONNX export, backtests and reports."""
