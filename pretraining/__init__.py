"""Trains the weights of the `pretrained` model. It needs PyTorch, and is no part of the package."""
