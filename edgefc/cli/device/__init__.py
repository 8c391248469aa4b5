"""The commands that a technician runs in the cabinet."""
