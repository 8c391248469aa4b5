"""The files that come beside counts: stations, edges, holidays and weather."""
