"""How many real readings detector health flags, and how soon it catches a loop that dies at noon.

    python -m benchmarks.health FOLDER --timezone America/Los_Angeles --interval 5min

FOLDER holds counts.csv.gz. It is replayed once, and judged both without a profile and with one:
the mean of the same time in the four weeks before. Each noon, a copy of each station is fed zeros.
"""

import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from statistics import median

import click

from edgefc.agent.intake.closed import Usual
from edgefc.agent.intake.playback import Tape
from edgefc.agent.intake.stations import Station
from edgefc.core.times import HOUR, MINUTE, WEEK, load_zone, parse_interval
from firmware_bridge import Context, Sample
from firmware_bridge.replay import ReplaySettings

PROFILE_WEEKS = 4
GIVE_UP_S = 6 * HOUR


class Trial:
    def __init__(self, names: tuple[str, ...], interval_s: int, usual: Usual) -> None:
        self.stations = [Station(name, [name], interval_s) for name in names]
        self.interval_s, self.usual = interval_s, usual
        self.readings = self.flagged = 0
        self.delays: list[float] = []

    def close(self, slot: int, samples: dict[str, list[Sample]]) -> None:
        for station in self.stations:
            own = {station.name: samples.get(station.name, [])}
            readings, _ = station.close(slot, own, self.usual)
            self.readings += len(readings)
            self.flagged += sum(reading.quality == "suspect" for reading in readings)

    def kill(self, noon: int) -> None:
        alive = (station for station in self.stations if station.health() == "ok")
        self.delays += [next(self._flagged_after(station, noon), math.inf) for station in alive]

    def _flagged_after(self, station: Station, noon: int) -> Iterator[int]:
        name, dead = station.name, Station(station.name, [station.name], self.interval_s)
        dead.recall(station.remembered())
        for slot in range(noon, noon + GIVE_UP_S, self.interval_s):
            if dead.close(slot, {name: [Sample(name, slot, self.interval_s, 0)]}, self.usual)[1]:
                yield slot + self.interval_s - noon

    def summary(self) -> str:
        caught = sum(delay <= HOUR for delay in self.delays)
        return (
            f"{self.flagged} of {self.readings} flagged ({self.flagged / self.readings:.3%}); "
            f"{caught} of {len(self.delays)} killed loops caught within the hour "
            f"({caught / len(self.delays):.1%}), median {median(self.delays) / MINUTE:.0f} min"
        )


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.option("--timezone", required=True)
@click.option("--interval", default="5min")
def main(folder: Path, timezone: str, interval: str) -> None:
    interval_s, zone = parse_interval(interval), load_zone(timezone)
    tape = Tape(ReplaySettings(path=folder / "counts.csv.gz"), Context(timezone), interval_s)
    history: dict[tuple[str, int], float | None] = {}

    def profile(station: str, slot: int) -> float | None:
        weeks = (history.get((station, slot - n * WEEK)) for n in range(1, PROFILE_WEEKS + 1))
        known = [count for count in weeks if count is not None]
        return sum(known) / len(known) if known else None

    trials = {
        "with a profile": Trial(tape.source.stations, interval_s, profile),
        "without": Trial(tape.source.stations, interval_s, lambda station, slot: None),
    }
    for slot in range(tape.start, tape.end, interval_s):
        samples = tape.play(slot)
        for trial in trials.values():
            if slot > tape.start and f"{datetime.fromtimestamp(slot, zone):%H:%M}" == "12:00":
                trial.kill(slot)
            trial.close(slot, samples)
        history |= {(name, slot): some[0].count for name, some in samples.items() if some}
    for name, trial in trials.items():
        click.echo(f"{name}: {trial.summary()}")


if __name__ == "__main__":
    main()
