"""Accuracy, speed and memory beside peers. See docs/benchmarks.md."""
