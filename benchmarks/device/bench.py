"""What the measurements share: the installs, the I-105 counts and bundles fitted to them."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.device.install import Install, Installs
from benchmarks.field.site import Cabinet, Site, patiently
from benchmarks.sets import SETS
from edgefc import api
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, format_time, parse_time
from edgefc.forecast.bundles.bundle import Bundle
from tests.support.brokers import Mosquitto
from tests.support.center import Office
from tests.support.daemons import Daemon

I105 = SETS["i105"]
FIRST_SLOT = parse_time(I105.test_from, I105.timezone)


class Bench:
    def __init__(self, data: Path, folder: Path, installs: Installs) -> None:
        self.installs = installs
        self._folder, self._traffic = folder, I105.read(data)
        self.stations = self._traffic.panel.stations

    def live(self, stations: slice, days: int) -> Panel:
        """The days after the first fit."""
        panel = self._traffic.panel.select(self.stations[stations])
        return panel.between(FIRST_SLOT, FIRST_SLOT + days * DAY)

    def bundle(self, model: str, day: int = 0) -> Bundle:
        """Day 1 is the refit after the first live day, and so on. Fits are kept for later runs."""
        path = self._folder / f"{model}-{day}.bundle"
        if not path.exists():
            previous = self.bundle(model, day - 1) if day else None
            until = format_time(FIRST_SLOT + day * DAY)
            api.save(api.train(self._traffic, model, until=until, previous=previous), path)
        return api.load(path)

    @contextmanager
    def site(self, model: str) -> Iterator[Site]:
        """A broker, and a center that serves this model."""
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=self._folder)))
            broker = stack.enter_context(Mosquitto(folder / "broker"))
            office = Office(folder / "center", broker.url, interval="5min", timezone=I105.timezone)
            office.publish(self.bundle(model))
            center = Daemon("center", "run", "--config", office.path, log=folder / "center.log")
            yield Site(folder, broker, office, stack.enter_context(center), stack)


def add_cabinet(site: Site, install: Install, panel: Panel) -> Cabinet:
    """Stopped, with the center's bundle on its shelf and no slot played."""
    cabinet = site.add_cabinet(panel)
    cabinet.edgefc = install.edgefc
    configure(cabinet, speed=1)
    with cabinet:
        patiently(lambda: cabinet.report.model_version, "its bundle")
        cabinet.stop()
    return cabinet


def configure(cabinet: Cabinet, **replay: object) -> None:
    cabinet.configure(replay, timezone=I105.timezone)


def roll_out(site: Site, cabinet: Cabinet, bundle: Bundle) -> None:
    version = site.office.publish(bundle).version
    patiently(lambda: cabinet.report.model_version >= version, "the new bundle")
