"""How a table is laid out: which columns are its times, stations and values."""
