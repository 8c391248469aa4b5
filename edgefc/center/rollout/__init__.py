"""Getting a published model to the devices: canaries first, each with its own bundle."""
