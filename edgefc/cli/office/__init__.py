"""The commands that work on count files."""
