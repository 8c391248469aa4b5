"""Trials of what goes wrong in the field, on real processes and Mosquitto."""
