"""The engine, each model's forward pass and the bundle format."""
