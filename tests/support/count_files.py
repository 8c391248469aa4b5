"""Count files written from text, and their readings in a form that is easy to state."""

from edgefc.core.times import format_time
from edgefc.files.counts import ReadOptions, read_counts


def write(folder, content, name="counts.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, name="counts.csv", timezone="UTC", **options):
    return read_counts([write(folder, content, name)], ReadOptions(timezone, **options))


def brief(counts):
    """Each reading as "07:15 A 12", in UTC, with its quality unless that is ok."""
    return [
        f"{format_time(slot)[11:16]} {station} {value:.10g} {quality}".removesuffix(" ok")
        for station, slot, value, quality in counts.readings()
    ]


def stamps(counts):
    return [format_time(reading.slot) for reading in counts.readings()]
