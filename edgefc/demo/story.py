"""What happens in the demo, in order."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from edgefc import api
from edgefc.center.archive.reader import ArchiveReader
from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY, HOUR, format_time, parse_time
from edgefc.demo import SAMPLE, SAMPLE_ZONE
from edgefc.demo.audience import Audience
from edgefc.demo.cable import cable_to
from edgefc.demo.network import NETWORK, Network, Play
from edgefc.files.tidy import write_readings
from edgefc.forecast.bundles.keys import generate_keys
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.connection import Connection, Received
from edgefc.protocol.subscriber import READER
from edgefc.protocol.topics import Topics

# An ordinary Thursday evening, then a Friday on which a lane was closed.
START = parse_time("2024-05-09T17:00", SAMPLE_ZONE)
END = START + DAY
SHOWN = "85-18"  # the lane that took the closed one's traffic
CABINETS = ("cabinet-a", "cabinet-b", "cabinet-c")
UNPLUG_AT, PLUG_IN_AT = START + HOUR, START + 5 * HOUR
AGENT_START_S = 3
PATIENCE_S = 240  # for any one step beyond the replay's own length, on a busy machine

Say = Callable[[str], None]


def run_demo(seconds: float, say: Say, linger: bool) -> None:
    """Replay a day in `seconds`. With `linger`, the page stays up until an interrupt."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="edgefc-demo-")))
        demo = Demo(Network(folder, stack), stack, say, seconds + PATIENCE_S)
        demo.open_center()
        demo.play(seconds)
        demo.sum_up()
        if linger:
            say(f"\nThe page stays at {demo.page} until Ctrl-C.")
            threading.Event().wait()


class Demo:
    def __init__(self, network: Network, stack: ExitStack, say: Say, patience_s: float) -> None:
        self.page = f"http://127.0.0.1:{network.page_port}/"
        self._network, self._stack, self._say, self._patience_s = network, stack, say, patience_s
        self._traffic = api.read(SAMPLE, SAMPLE_ZONE)
        self._audience = Audience(self._traffic.panel, SHOWN, say)
        self._woken = threading.Event()
        broker = f"mqtt://127.0.0.1:{network.broker_port}"
        settings = BrokerSettings(network=NETWORK, broker=broker)
        self._connection = Connection(settings, READER, self._woken.set, command=True)

    def open_center(self) -> None:
        """It starts with the past weeks and the default model, so no closure overtakes a fit."""
        network, config = self._network, ("--config", self._network.center_config)
        self._say("Real counts from 22 detectors at one signal in Oregon (Oregon DOT, May 2024).")
        self._say("Giving the center three weeks of history and a first model...")
        generate_keys(network.folder / "keys")
        names = (f"{s},Detector {s.partition('-')[2]}\n" for s in self._traffic.panel.stations)
        (network.folder / "stations.csv").write_text(f"station,name\n{''.join(names)}")
        history, first = network.folder / "history.csv", network.folder / "first.bundle"
        with history.open("w", encoding="utf-8", newline="") as file:
            write_readings((r for r in self._traffic.counts.readings() if r.slot < START), file)
        importing = network.start("import", "center", "import", history, *config)
        api.save(api.train(self._traffic, until=format_time(START)), first)
        importing.wait()
        network.run("first model", "model", "push", first, *config)
        network.start("center", "center", "run", *config)
        topics = Topics(NETWORK)
        wanted = [topics.station("forecast"), topics.device("status"), topics.device("event")]
        self._connection.subscribe(wanted)
        self._stack.enter_context(self._connection)
        self._until(lambda: self._connection.connected, "the broker")
        self._say(f"The operator page is at {self.page}")

    def play(self, seconds: float) -> None:
        network, audience, panel = self._network, self._audience, self._traffic.panel
        cable = self._stack.enter_context(cable_to(network.broker_port))
        self._on_cabinets(seconds, cable.port, "model", "sync")
        self._until(lambda: not any(map(network.is_running, CABINETS)), "the first bundles")
        self._on_cabinets(seconds, cable.port, "agent", "run")
        self._say(
            f"{len(CABINETS)} cabinets replay a day from May 9. On Friday a lane is closed.\n"
        )
        self._say(audience.header())

        self._until(lambda: audience.now >= UNPLUG_AT, "the first forecasts")
        first_version = max(status.model_version for status in audience.statuses.values())
        audience.tell(f"The demo cuts the link of the cabinet that counts {SHOWN}.")
        cable.plugged_in = False
        self._until(lambda: audience.now >= PLUG_IN_AT, "the other cabinets")
        audience.tell("The demo restores the link, and asks the center to refit.")
        cable.plugged_in = True
        # Forced: on a busy machine its window may reach into the closure, which the gate refuses.
        network.start("refit", "model", "push", "--force", "--config", network.center_config)
        last = END - panel.interval_s
        self._until(
            lambda: all(audience.newest.get(c) == last for c in CABINETS), "the replay's end"
        )
        self._until(lambda: not network.is_running("refit"), "the refit")
        statuses = audience.statuses.values()
        self._until(lambda: all(s.model_version > first_version for s in statuses), "the new model")

    def sum_up(self) -> None:
        archive = ArchiveReader(self._network.folder / "center")
        played = [r for r in self._traffic.counts.readings() if START <= r.slot < END]
        self._until(lambda: len(list(archive.readings(start=START))) >= len(played), "the backlog")
        held = len(list(archive.readings(start=START)))
        forecasts, ours, last_value = self._audience.errors()
        self._say(
            f"\nNo backlog is left: the center holds {held:,} of {len(played):,} readings.\n"
            f"Mean absolute error of {forecasts:,} forecasts, 15 minutes to 3 hours ahead:\n"
            f"  edgefc      {ours:5.2f} vehicles\n"
            f"  last value  {last_value:5.2f} vehicles"
        )

    def _on_cabinets(self, seconds: float, cable_port: int, *command: str) -> None:
        network = self._network
        play = Play(START, END, (END - START) / seconds, time.time() + AGENT_START_S)
        for index, device in enumerate(CABINETS):
            stations = self._traffic.panel.stations[index :: len(CABINETS)]
            port = cable_port if SHOWN in stations else network.broker_port
            config = network.write_cabinet(device, stations, port, play)
            network.start(device, *command, "--config", config)

    def _until(self, condition: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + self._patience_s
        while not condition():
            self._network.check()
            if time.monotonic() > deadline:
                raise EdgefcError(f"the demo gave up waiting for {what}. Try a larger --seconds.")
            self._woken.wait(0.2)
            self._woken.clear()
            for news in self._connection.receive():
                if isinstance(news, Received):
                    self._audience.hear(news.message)
        self._network.check()
