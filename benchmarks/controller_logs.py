"""How many slots of real controller logs are doubted: python -m benchmarks.controller_logs LOG...

Each channel is a station of one lane, with no profile. Left out are the slots that a log's start or
end cuts, and detectors that the controller itself reports as faulty.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from pathlib import Path

import click

from edgefc.agent.intake.aggregation import take_until
from edgefc.agent.intake.stations import Station
from firmware_bridge import Sample
from firmware_bridge.events import EventsSource
from tests.support.controllers import drain, open_source

INTERVAL_S = 300


def qualities(channel: str, samples: deque[Sample]) -> Iterator[str]:
    """The quality of each of a channel's whole slots."""
    station = Station(channel, [channel], INTERVAL_S, single_lane=True)
    start, end = samples[0].start, samples[-1].end
    for slot in range(int(start // INTERVAL_S * INTERVAL_S), math.ceil(end), INTERVAL_S):
        within = {channel: take_until(samples, slot + INTERVAL_S)}
        readings, _ = station.close(slot, within, lambda *_: None)
        if start <= slot <= end - INTERVAL_S:
            yield readings[0].quality if readings else "missing"


@click.command(help=__doc__)
@click.argument("logs", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--timezone", default="America/Denver", show_default=True)
def main(logs: tuple[Path, ...], timezone: str) -> None:
    found: Counter[str] = Counter()
    for log in logs:
        channels: dict[str, deque[Sample]] = defaultdict(deque)
        for sample in drain(open_source(EventsSource, timezone=timezone, path=log)):
            channels[sample.detector].append(sample)
        for channel, samples in channels.items():
            if not any(sample.fault for sample in samples):
                found.update(["channels", *qualities(channel, samples)])
    click.echo(", ".join(f"{count:,} {what}" for what, count in found.items()))


if __name__ == "__main__":
    main()
