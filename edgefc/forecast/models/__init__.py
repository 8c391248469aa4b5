"""Each model's forward pass: one module for each kind, with a `predict(model, view)`."""
