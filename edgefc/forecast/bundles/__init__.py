"""The bundle: what it holds, its file format, and how it is signed and verified."""
