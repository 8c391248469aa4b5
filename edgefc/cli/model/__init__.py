"""The `edgefc model` commands."""
