"""Every reading of the network, once: the newest in SQLite, the rest in a Parquet file a day."""
