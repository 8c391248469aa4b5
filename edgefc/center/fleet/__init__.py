"""The devices: what they report, and what the center answers."""
