"""Real counts played in the cabinet: its forecasts beside x86's, and its store after power cuts."""

import csv
import gzip
import random
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import click
import numpy as np

from benchmarks.virtual_cabinet.bring_up import UNIT, report_memory, require
from benchmarks.virtual_cabinet.machine import PATIENCE_S, Machine
from benchmarks.virtual_cabinet.office import Office
from edgefc.agent.store.reader import check_store, stored_readings
from edgefc.demo import SAMPLE, SAMPLE_ZONE
from tests.support.brokers import Listener
from tests.support.commands import edgefc
from tests.support.daemons import Daemon
from tests.support.waiting import wait_until

DEVICE = "cabinet-8"
FORECASTS = f"edgefc/v1/+/forecast/+/{DEVICE}"
UPLOADS = f"edgefc/v1/+/upload/{DEVICE}"
STATIONS = 8
START = "2024-05-04T00:00:00"  # the model is fitted on what came before
COMPARED_UNTIL = "2024-05-04T12:00:00"
ROUNDING = 0.0101  # forecasts are published with two decimals
SPEED = 3600  # four intervals a second, which keeps the emulated agent writing
LONGEST_STAY_S = 3
SOURCE = '\n[[source]]\nkind = "replay"\npath = "counts.csv"\nspeed = {speed}\n{end}\n'


class Replay:
    """The counts, a model fitted on the weeks before them, and the files for the cabinet."""

    def __init__(self, office: Office) -> None:
        self._office, folder = office, office.folder
        with gzip.open(SAMPLE, "rt") as file:
            header, *rows = csv.reader(file)
        stations = sorted({row[1] for row in rows})[:STATIONS]
        rows = [row for row in rows if row[1] in stations]
        played = [row for row in rows if row[0] >= START]
        for name, part in {
            "history.csv": [r for r in rows if r[0] < START],
            "counts.csv": played,
        }.items():
            with (folder / name).open("w") as file:
                csv.writer(file).writerows([header, *part])
        self._counts = sorted((_slot(stamp), station, float(n)) for stamp, station, n in played)
        signed = ["--key", "keys/center.key", "--network", "i105", "--out", "model.bundle"]
        edgefc("train", "history.csv", "--timezone", SAMPLE_ZONE, *signed, cwd=folder)
        (folder / "source.toml").write_text(
            SOURCE.format(speed=SPEED, end=f'end = "{COMPARED_UNTIL}"')
        )
        names = ("counts.csv", "model.bundle", "source.toml")
        self.carried = [office.join_file, *(folder / name for name in names)]

    def compare_forecasts(self, machine: Machine) -> None:
        """Play the same half day here and in the cabinet, and compare all that each publishes."""
        here = self._forecasts_here()
        with self._office.broker() as heard:
            machine.run(f"systemctl stop {UNIT} && rm -r /etc/edgefc/agent.toml /var/lib/edgefc/*")
            machine.run(
                f"edgefc agent join {DEVICE}.join && cat source.toml >>/etc/edgefc/agent.toml"
            )
            machine.run("install -m 644 counts.csv model.bundle /etc/edgefc")
            machine.run(f"edgefc model install /etc/edgefc/model.bundle && systemctl start {UNIT}")
            there = _published(heard)
            report_memory(machine, f"with a model of {STATIONS} stations")
        both = here.keys() & there.keys()
        require(len(both) > len(here) * 0.8, f"only {len(both)} of {len(here)} forecasts came")
        labels = {
            (side[key]["model"], side[key]["model_version"])
            for side in (here, there)
            for key in both
        }
        require(
            len(labels) == 1 and min(labels)[1] == 1, f"the bundle did not run on both: {labels}"
        )
        numbers = [
            [side[key][part] for key in both for part in ("value", "lower", "upper")]
            for side in (here, there)
        ]
        gaps = np.abs(np.subtract(*numbers))
        click.echo(
            f"Of {gaps.size:,} numbers in {len(both)} forecasts by {min(labels)[0]}, "
            f"{np.count_nonzero(gaps):,} differ from this machine's, by {gaps.max():.2f} at most."
        )
        require(gaps.max() <= ROUNDING, "that is more than rounding")

    def cut_power(self, machine: Machine, cuts: int) -> None:
        """Cut the power while the agent writes, and each time read its store off the disk."""
        chance, unsynced_lost, stored = random.Random(0), 0, []
        machine.run("sed -i '/^end = /d' /etc/edgefc/agent.toml && mkdir /unsynced && sync")
        with self._office.broker() as heard, self._office.center():
            machine.run(f"systemctl restart {UNIT}")
            for cut in range(1, cuts + 1):
                newest = stored[-1][0] if stored else _slot(COMPARED_UNTIL)
                wait_until(lambda: _newest_slot(heard) > newest, "a new forecast", PATIENCE_S)  # noqa: B023
                machine.run(f"echo written >/unsynced/{cut}")
                time.sleep(chance.uniform(0, LONGEST_STAY_S))
                machine.cut_power()
                found = machine.read_disk("/var/lib/edgefc", "/unsynced")
                state_dir, witness = found / "edgefc", found / f"unsynced/{cut}"
                unsynced_lost += not witness.exists() or witness.read_text() != "written\n"
                check_store(state_dir)
                stored = [(r.slot, r.station, r.value) for r in stored_readings(state_dir)]
                told = max(_newest_slot(heard), newest)
                owed = sum(slot <= told for slot, _, _ in self._counts)
                click.echo(
                    f"Cut {cut}: {owed:,} readings were published, and {len(stored):,} are on disk."
                )
                require(len(stored) >= owed, "a published reading was lost")
                require(stored == self._counts[: len(stored)], "the store differs from the input")
                machine.power_on()
            archive = self._office.archive
            wait_until(lambda: len([*archive.readings()]) > len(stored), "uploads", PATIENCE_S)
            machine.run(f"systemctl stop {UNIT}")
        archived = sorted((r.slot, r.station, r.value) for r in archive.readings())
        require(archived == self._counts[: len(archived)], "the archive differs from the input")
        require(unsynced_lost or not cuts, "no cut lost an unsynced file, so they prove nothing")
        click.echo(
            f"After {cuts} cuts the archive has {len(archived):,} readings, none lost or doubled. "
            f"A file that was written but not synced was lost in {unsynced_lost} of them."
        )

    def _forecasts_here(self) -> dict[tuple[str, str], dict]:
        folder = self._office.folder
        config = ["--config", folder / "agent.toml"]
        with self._office.broker() as heard:
            edgefc("agent", "join", self._office.join_file, *config)
            text = config[1].read_text().replace("broker.example", "127.0.0.1")
            config[1].write_text(text + (folder / "source.toml").read_text())
            edgefc("model", "install", folder / "model.bundle", *config)
            with Daemon("agent", "run", *config, log=folder / "agent.log"):
                return _published(heard)


def _published(heard: Listener) -> dict[tuple[str, str], dict]:
    last = _slot(COMPARED_UNTIL) - 900

    def has_ended() -> bool:
        return sum(_origin(one) == last for one in heard.json(FORECASTS)) >= STATIONS

    wait_until(has_ended, "the half day's forecasts", PATIENCE_S)
    return {(one["station"], one["origin"]): one for one in heard.json(FORECASTS)}


def _newest_slot(heard: Listener) -> int:
    """The newest interval that the agent has told anyone of, by a forecast or an upload."""
    uploaded = [reading[1] for one in heard.json(UPLOADS) for reading in one["readings"]]
    return max([0, *uploaded, *map(_origin, heard.json(FORECASTS))])


def _origin(forecast: dict) -> int:
    return int(datetime.fromisoformat(forecast["origin"]).timestamp())


def _slot(local: str) -> int:
    return int(datetime.fromisoformat(local).replace(tzinfo=ZoneInfo(SAMPLE_ZONE)).timestamp())
