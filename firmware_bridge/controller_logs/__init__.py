"""Controllers' own event logs: their formats, and how they are fetched, for the `events` source."""
