"""What edgefc costs on a device, measured in a real device install. It needs Linux."""
