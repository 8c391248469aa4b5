"""The daemon in the cabinet."""
