"""Dates and times as users' files spell them, and which columns hold them."""
