"""From stored readings to forecast messages, for own and neighboring stations."""
