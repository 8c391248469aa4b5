"""Malformed messages on every topic that an agent or the center reads must cost nothing.

Damage that leaves a message well formed is sent too, as from a device that has gone wrong.
"""

from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import get_args

from benchmarks.field.site import Cabinet, Outcome, open_site, origins_heard, patiently
from benchmarks.mutations import damage_bytes, damage_json
from edgefc.core.panel import Panel
from edgefc.protocol import codec
from edgefc.protocol.topics import DeviceKind, Kind, ReplyKind
from tests.support.brokers import Listener
from tests.support.messages import TOPICS, one_of_each

SLOT_S = 0.25  # of real time
BURST = 200  # messages sent before waiting for the broker
STRANGER = "stranger"


def run(
    folder: Path, history: Panel, live: Panel, model: str, *, seed: int, malformed: int = 10_000
) -> Outcome:
    outcome, last = Outcome(), live.end - live.interval_s
    with (
        open_site(folder, history, model) as site,
        Listener(site.broker, "none") as sender,
        Listener(site.broker, TOPICS.station("forecast", device="cabinet-1")) as listener,
    ):
        cabinet = site.add_cabinet(live.select(live.stations[::2]))
        garbage = list(_garbage(Random(seed), malformed, cabinet, live.stations))
        cabinet.configure({"speed": live.interval_s / SLOT_S})
        cabinet.start()
        patiently(lambda: cabinet.report.model_version, "its bundle")
        for index, (topic, payload) in enumerate(garbage, start=1):
            sender.publish(topic, payload, wait=index % BURST == 0 or index == len(garbage))
        outcome.expect(cabinet.played_until < live.end, "the replay outlasts the garbage")
        cabinet.finish()
        heard = origins_heard(listener, cabinet.panel.stations, last)
        missed = sum(len(set(live.slots.tolist()) - origins) for origins in heard)
        outcome.figures |= {
            "malformed": malformed,
            "damaged but well formed": len(garbage) - malformed,
            "refused by the center": site.office.overview().counters.messages_refused,
            "forecasts due": cabinet.panel.values.size,
            "forecasts missed": missed,
            "lines logged": (cabinet.log + site.center.log).count("\n"),
        }
        outcome.expect(not missed, "no forecast is lost")
        outcome.expect("refused a message" in cabinet.log, "the agent says that it refused some")
        site.audit(outcome)
    return outcome


def _garbage(
    random: Random, malformed: int, cabinet: Cabinet, stations: tuple[str, ...]
) -> Iterator[tuple[str, bytes]]:
    while malformed:
        kind, message = random.choice(one_of_each())
        station = random.choice(stations)
        sound = codec.encode(message).replace(b'"s0"', f'"{station}"'.encode())
        sound = sound.replace(b"cabinet-1", STRANGER.encode())
        damage = damage_bytes if kind == "chunk" else random.choice([damage_bytes, damage_json])
        payload = damage(sound, random) + b" " * random.choices([0, 100_000], [99, 1])[0]
        try:
            codec.decode(kind, payload)
        except codec.MessageError:
            malformed -= 1
            yield _topic(kind, station, cabinet.device), payload or b"{"  # empty is well formed
        else:
            yield _topic(kind, station, STRANGER), payload


def _topic(kind: Kind, station: str, device: str) -> str:
    if kind in get_args(ReplyKind):
        return TOPICS.reply(kind, device)
    if kind in get_args(DeviceKind):
        return TOPICS.device(kind, device)
    return TOPICS.station(kind, station, STRANGER)
