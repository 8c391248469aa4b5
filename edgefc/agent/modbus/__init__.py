"""The Modbus TCP output, which serves forecasts to the controller in the cabinet."""
