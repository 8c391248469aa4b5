"""The main job as an outside program meets it: python -m benchmarks.main_job DATA_FOLDER [TRIAL]...

Two agents share the I-105 stations and replay one day through Mosquitto. It drives them with only
the commands, the two configuration files and a plain MQTT client.
"""

import csv
import gzip
import json
import math
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from statistics import fmean

import click

from benchmarks.field.site import Outcome, patiently
from benchmarks.sets import HORIZONS, SETS
from edgefc.core.times import DAY, format_time, parse_time
from edgefc.forecast.bundles.keys import read_signing_key
from edgefc.forecast.bundles.packing import pack, read_bundle
from tests.support.brokers import Listener, Mosquitto
from tests.support.commands import edgefc
from tests.support.daemons import NETWORK, Daemon, write_agent_config, write_center_config

ZONE = SETS["i105"].timezone
INTERVAL_S = 300
START = parse_time(SETS["i105"].test_from, ZONE)
SLOTS = range(START, START + DAY, INTERVAL_S)
PLAYED_ROWS = 10_000  # the day, and the hours that its last forecasts reach into
REPLAY_S = 60
FITS_A_DAY = 3  # a replay lasts at least this many, so that a refit lands on a slow machine too
LEAD_S = 10  # for the agents to start before the first slot plays
LEAST_GAIN = 25  # percent under the last value's error
COMPARED_EVERY = 72  # slots; each origin costs a run of `edgefc forecast`
NUMBERS = ("value", "lower", "upper")
TRIALS = ["sfr", "knn", "net", "bundles"]

Key = tuple[str, int]  # station and slot


class Road:
    """A broker with a subscriber, keys, and the history as a file."""

    def __init__(self, data: Path, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        self.broker = stack.enter_context(Mosquitto(folder / "broker"))
        self.listener = stack.enter_context(Listener(self.broker, f"edgefc/v1/{NETWORK}/#"))
        counts, first_day = data / SETS["i105"].file, SETS["i105"].test_from
        with gzip.open(counts, "rt") as file:
            header, *lines = file
        before = [line for line in lines if line < first_day]
        after = lines[len(before) :][:PLAYED_ROWS]
        self.history, self.counts = folder / "history.csv", folder / "counts.csv"
        self.history.write_text("".join([header, *before]))
        self.counts.write_text("".join([header, *after]))
        self.truth = dict(_readings([header, *after]))
        self.edges = counts.with_name("edges.csv")
        with counts.with_name("stations.csv").open() as file:
            self.stations = [row["station"] for row in csv.DictReader(file)]
        self._forecasts: dict[str, dict[Key, dict]] = {"own": {}, "neighbor": {}}
        self._read = 0
        edgefc("keygen", folder / "keys")

    def configure_center(self, keys: str = "keys", **settings: object) -> Path:
        return write_center_config(
            self.folder / "center",
            broker=self.broker.url,
            interval="5min",
            signing_key=f"../{keys}/center.key",
            edges=self.edges,
            **settings,
        )

    def configure_agents(self, replay_s: float = REPLAY_S) -> list[Path]:
        """The west half of the road, and the east."""
        half, begin_at = len(self.stations) // 2, datetime.now(UTC) + timedelta(seconds=LEAD_S)
        replay = {"kind": "replay", "path": self.counts, "speed": DAY / replay_s}
        replay |= {"start": format_time(SLOTS.start), "end": format_time(SLOTS.stop)}
        return [
            write_agent_config(
                self.folder / device,
                device=device,
                broker=self.broker.url,
                interval="5min",
                trusted_keys=["../keys/center.pub"],
                publish_neighbors="always",
                source=[replay | {"stations": stations, "begin_at": begin_at}],
            )
            for device, stations in [("west", self.stations[:half]), ("east", self.stations[half:])]
        ]

    def forecasts(self, role: str) -> dict[Key, dict]:
        """The first that came for each station and origin."""
        for topic, payload, _ in self.listener.messages[self._read :]:
            self._read += 1
            if "/forecast/" in topic and payload and not topic.endswith("/center"):
                forecast = json.loads(payload)
                key = forecast["station"], _slot(forecast["origin"])
                self._forecasts[forecast["role"]].setdefault(key, forecast)
        return self._forecasts[role]

    def play_until(self, share: float) -> None:
        """Until this share of the day has been forecast from, for every station."""
        origin = SLOTS[round(share * (len(SLOTS) - 1))]
        due = {(station, origin) for station in self.stations}
        patiently(lambda: due <= self.forecasts("own").keys(), "the replay")

    def start(self, kind: str, path: Path) -> Daemon:
        daemon = Daemon(kind, "run", "--config", path, log=path.with_suffix(".log"))
        return self._stack.enter_context(daemon)


@contextmanager
def open_road(data: Path, folder: Path) -> Iterator[Road]:
    with ExitStack() as stack:
        yield Road(data, folder, stack)


def run_model(road: Road, model: str) -> Outcome:
    """The center refits as the day plays. An agent is killed, and the center is stopped."""
    outcome, config = Outcome(), road.configure_center(model=model, refit_every="10s")
    edgefc("center", "import", road.history, "--config", config)
    center, started_at = road.start("center", config), time.monotonic()
    patiently(lambda: "refit published" in center.log, "the first model")
    replay_s = max(REPLAY_S, FITS_A_DAY * (time.monotonic() - started_at))
    agents = [road.start("agent", path) for path in road.configure_agents(replay_s)]
    road.play_until(0.6)
    center.stop()
    agents[0].kill()
    time.sleep(2)
    agents[0].start()
    road.play_until(0.65)
    center.start()
    road.play_until(1)
    _check_forecasts(road, outcome)
    _check_archive(road, config, outcome)
    outcome.expect(all(each.stop() == 0 for each in [*agents, center]), "a clean stop")
    return outcome


def run_bundles(road: Road) -> Outcome:
    """One bundle is installed by hand. Then come an altered one, and a stranger's."""
    outcome, folder = Outcome(), road.folder
    edgefc("keygen", folder / "stranger")
    sound, foreign = _train(road), folder / "foreign.bundle"
    newer = read_bundle(sound).stamped(model_version=2)
    foreign.write_bytes(pack(newer, read_signing_key(folder / "stranger/center.key")))
    content = bytearray(pack(newer, read_signing_key(folder / "keys/center.key")))
    content[len(content) // 2] ^= 1
    (altered := folder / "altered.bundle").write_bytes(content)
    configs = road.configure_agents()
    for config in configs:
        edgefc("model", "install", sound, "--config", config)
    strangers = road.configure_center("stranger")
    edgefc("model", "push", foreign, "--config", strangers)
    for config in configs:
        road.start("agent", config)
    road.play_until(0.1)
    road.start("center", strangers)
    for bundle, reason in [(altered, "altered"), (foreign, "signature")]:
        refusal = edgefc("model", "install", bundle, "--config", configs[0], status=1).stderr
        outcome.expect(reason in refusal.replace(str(bundle), ""), f"a refusal says {reason}")
    road.play_until(1)

    def refusals() -> set[str]:
        events = road.listener.json("edgefc/v1/+/event/+")
        return {event["device"] for event in events if event["kind"] == "model_refused"}

    patiently(lambda: len(refusals()) == 2, "both agents to refuse the stranger's center")
    own = road.forecasts("own")
    outcome.expect({each["model_version"] for each in own.values()} == {1}, "the old one serves")
    _check_against_office(road, sound, own, outcome)
    return outcome


def _train(road: Road) -> Path:
    out = road.folder / "sound.bundle"
    edgefc(
        *("train", road.history, "--timezone", ZONE, "--edges", road.edges, "--model", "sfr"),
        *("--key", road.folder / "keys/center.key", "--network", NETWORK, "--model-version", 1),
        *("--out", out),
    )
    return out


def _check_forecasts(road: Road, outcome: Outcome) -> None:
    own, neighbors = road.forecasts("own"), road.forecasts("neighbor")
    valid = {key for key, forecast in own.items() if _is_valid(forecast)}
    missed = sum((station, slot) not in valid for station in road.stations for slot in SLOTS)
    beside = {station for station, _ in neighbors}
    errors = [
        (abs(value - later), abs(road.truth[station, origin] - later))
        for (station, origin), forecast in own.items()
        for step, value in enumerate(forecast["value"], 1)
        for later in [road.truth[station, origin + step * INTERVAL_S]]
    ]
    error, last_value_error = map(fmean, zip(*errors, strict=True))
    gain = 100 * (1 - error / last_value_error)
    versions = [own[key]["model_version"] for key in sorted(own) if key[0] == road.stations[0]]
    outcome.figures |= {
        "own forecasts": len(own),
        "missing or invalid": missed,
        "neighbors' forecasts": len(neighbors),
        "neighbors": len(beside),
        "mean error": error,
        "the last value's": last_value_error,
        "percent under it": gain,
        "first version": versions[0],
        "last version": versions[-1],
    }
    outcome.expect(not missed, "every station at every slot")
    outcome.expect(0 < len(neighbors) == len(beside) * len(SLOTS), "neighbors at every slot")
    outcome.expect(gain >= LEAST_GAIN, f"{LEAST_GAIN}% under the last value")
    outcome.expect(versions == sorted(versions) and 0 < versions[0] < versions[-1], "a new model")


def _is_valid(forecast: dict) -> bool:
    steps = list(zip(forecast["lower"], forecast["value"], forecast["upper"], strict=True))
    return len(steps) == HORIZONS and all(0 <= a <= b <= c < math.inf for a, b, c in steps)


def _check_archive(road: Road, config: Path, outcome: Outcome) -> None:
    def backlogs() -> dict[str, int]:
        return {s["device"]: s["backlog"] for s in road.listener.json("edgefc/v1/+/status/+")}

    patiently(lambda: not any(backlogs().values()), "the last uploads")
    export = edgefc("center", "export", "--config", config, "--from", format_time(START)).stdout
    kept = Counter(_readings(export.splitlines()))
    sent = Counter(reading for reading in road.truth.items() if reading[0][1] < SLOTS.stop)
    lost, extra = (sent - kept).total(), (kept - sent).total()
    outcome.figures |= {"readings exported": kept.total(), "lost": lost, "doubled": extra}
    outcome.expect(not lost and not extra, "the export equals the input")


def _check_against_office(road: Road, bundle: Path, own: dict[Key, dict], outcome: Outcome) -> None:
    differences = []
    for origin in SLOTS[::-COMPARED_EVERY]:
        table = edgefc("forecast", bundle, road.counts, "--origin", format_time(origin)).stdout
        for row in csv.DictReader(table.splitlines()):
            forecast = own[row["station"], origin]
            step = (_slot(row["time"]) - origin) // INTERVAL_S - 1
            differences += [abs(forecast[name][step] - float(row[name])) for name in NUMBERS]
    outcome.figures |= {
        "numbers held against `edgefc forecast`": len(differences),
        "differ": sum(map(bool, differences)),
        "largest difference": max(differences),
    }
    outcome.expect(max(differences) < 0.011, "the office's numbers, but for the last digit")


def _readings(lines: Iterable[str]) -> Iterator[tuple[Key, float]]:
    for row in csv.DictReader(lines):
        yield (row["station"], _slot(row["timestamp"])), float(row["count"])


@cache
def _slot(text: str) -> int:
    return parse_time(text, ZONE)


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("trials", nargs=-1, type=click.Choice(TRIALS))
@click.option("--keep", type=Path, metavar="DIR", help="Leave the logs and databases here.")
def main(data: Path, trials: tuple[str, ...], keep: Path | None) -> None:
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        for name in trials or TRIALS:
            with open_road(data.absolute(), (keep or Path(scratch)).absolute() / name) as road:
                outcome = run_bundles(road) if name == "bundles" else run_model(road, name)
            click.echo(outcome.report(name))
            failed |= bool(outcome.failures)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
