"""The device's SQLite file: its readings, which are also the outbox, and its neighbors'."""
