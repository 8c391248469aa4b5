"""Slots, the calendar, readings, the station network and errors."""
