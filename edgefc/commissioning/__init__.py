"""Commissioning: set up the office once, then enroll each cabinet with one join file."""
