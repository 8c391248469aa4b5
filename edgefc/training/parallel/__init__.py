"""Training a large network in groups of stations, on several workers."""
