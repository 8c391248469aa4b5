"""Posting events to the `[[webhook]]` addresses of center.toml."""
