"""What leaves the cabinet over MQTT: counts, forecasts, events and uploads."""
