"""A small network on one machine, playing real counts."""

from pathlib import Path

SAMPLE = Path(__file__).with_name("odot_signal_2024.csv.gz")
SAMPLE_ZONE = "America/Los_Angeles"
