"""Events posted to real HTTP servers."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from click.testing import CliRunner

from edgefc.center.fleet import presence
from edgefc.center.fleet.devices import Device, save_devices
from edgefc.center.fleet.record import record_event
from edgefc.center.webhooks import outbox, senders
from edgefc.center.webhooks.payloads import as_chat_text
from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Event, Status
from tests.support.brokers import Listener, free_port
from tests.support.center import Cabinet, Office
from tests.support.daemons import Daemon
from tests.support.messages import TOPICS
from tests.support.waiting import wait_until

NOW = 1_700_000_100
SECRET = "s3cr3t-T0KEN"


class Receiver(ThreadingHTTPServer):
    """Answers with `statuses` in turn, and then with the last. It hangs while `open` is clear."""

    def __init__(self, *statuses):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.statuses, self.open = list(statuses or [200]), threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}/hooks/{SECRET}"
        self.tried, self.taken, self.headers = [], [], None

    def __enter__(self):
        self.open.set()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.open.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.headers = self.headers
        server.tried.append(body)
        server.open.wait()
        status = server.statuses.pop(0) if server.statuses[1:] else server.statuses[0]
        if status < 300:
            server.taken.append(body)
        self.send_response(status, f"about {self.path}")
        self.send_header("Location", self.path)
        self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


def event(kind="detector_fault", device="west", text="it counts nothing", **fields):
    return Event(device=device, time=to_time(NOW), kind=kind, text=text, **fields)


@contextmanager
def sending(office, receiver, monkeypatch):
    monkeypatch.setattr(senders, "FIRST_RETRY_S", 0.01)
    office.configure(webhook=[{"url": receiver.url}])
    with office.database() as database:
        webhooks = senders.Webhooks(office.config, database)
        try:
            yield webhooks, database
        finally:
            webhooks.stop()


def test_events_go_as_on_mqtt_to_those_that_want_them_while_another_hangs(tmp_path, mosquitto):
    (tmp_path / "stations.csv").write_text("station,name,lat,lon\ns0,Main <!here>,34,-118\n")
    with Receiver() as hung, Receiver(204) as every, Receiver() as faults:
        hung.open.clear()
        hooks = [{"url": hung.url}, {"url": every.url}]
        hooks.append({"url": faults.url, "kinds": ["detector_fault"]})
        office = Office(tmp_path, mosquitto.url, webhook=hooks, stations="stations.csv")
        with (
            office.running(),
            Cabinet(office, "west", ["s0"]) as west,
            Listener(mosquitto, TOPICS.device("event")) as seen,
        ):
            heavy = event("unusual_traffic", text="heavy", station="s0", observed=134, typical=66)
            for _ in range(2):  # as MQTT may repeat it
                west.publish(TOPICS.device("event", "west"), heavy)
            office.until(lambda: hung.tried)
            assert west.upload([Reading("s0", NOW, 65535)]).held == 1
            office.until(lambda: every.taken[1:] and faults.taken and seen.json()[2:])
            hung.open.set()
    assert [body | {"text": ""} for body in every.taken] == [
        message | {"text": ""} for message in seen.json()[1:]
    ]
    assert every.taken[0]["text"] == (
        "test: station Main &lt;!here&gt; (s0) on west: heavy "
        "(134 vehicles an interval, against a typical 66)"
    )
    assert faults.taken == every.taken[1:]
    assert every.headers["Content-Type"] == "application/json"


def test_events_outlast_a_failing_server_and_a_killed_center(tmp_path, mosquitto):
    with Receiver(503) as receiver:
        office = Office(tmp_path, mosquitto.url, webhook=[{"url": receiver.url}])
        with (
            Daemon("center", "run", "--config", office.path, log=tmp_path / "log") as center,
            Cabinet(office, "west", []) as west,
        ):
            wait_until(lambda: office.overview().connected)
            for text in "abc":
                west.publish(TOPICS.device("event", "west"), event(text=text))
            wait_until(lambda: "Events waiting: 3" in str(office.overview().problems))
            assert "webhook 1 fails: the server answered 503" in office.overview().problems[0]
            center.kill()
            receiver.statuses = [200]
            center.start()
            wait_until(lambda: len(receiver.taken) == 3 and not office.overview().problems)
            assert center.stop() == 0
    assert [body["text"] for body in receiver.taken] == [f"test: west: {text}" for text in "abc"]
    stored = b"".join(file.read_bytes() for file in office.config.state_dir.glob("center.db*"))
    assert SECRET not in center.log + stored.decode("latin-1") + repr(office.config)


def test_five_devices_that_drop_together_are_one_message(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(presence, "RETURN_S", 0)
    monkeypatch.setattr(outbox, "TOGETHER_S", 3)
    names = [f"cabinet-{number}" for number in range(5)]
    with Receiver() as receiver:
        office = Office(tmp_path, mosquitto.url, webhook=[{"url": receiver.url}])
        with office.running(), Cabinet(office, "all", []) as party:
            for online in (True, False):
                for name in names:
                    party.publish(TOPICS.device("status", name), Status(device=name, online=online))
            office.until(lambda: receiver.taken)
    (body,) = receiver.taken
    assert (body["kind"], body["devices"]) == ("device_offline", names)
    assert body["text"] == f"test: 5 devices are offline: {', '.join(names)}."


@pytest.mark.parametrize(
    ("queued", "posts"),
    [
        ("-a0 -b1 -c2 -d3", "a b c d"),
        ("-a0 -b8 -c16 -d24 -e32 -f50", "abcde f"),
        ("-a0 -b11 -c22 -d33 -e44", "a b c d e"),
        ("-a0 +a1 -a2 -b3 -c4 -d5 +b6", "a a a b c d b"),
        ("-a0 -b0 +a1 -c2 -d2 -e2 +b3 +c3 +d3 +e3", "abcde abcde"),
    ],
)
def test_only_devices_that_go_or_come_together_are_grouped(office, database, queued, posts):
    office.configure(webhook=[{"url": "http://127.0.0.1:1"}])
    outbox.register(database, office.config.webhook)
    save_devices(database, [Device(id=name) for name in "abcdef"])
    key, sent = outbox.key_of("http://127.0.0.1:1"), []
    for second in range(70):
        for way, name, *at in queued.split():
            if int("".join(at)) == second:
                kind = "device_offline" if way == "-" else "device_online"
                outbox.enqueue(database, event(kind, name), NOW + second)
        while due := outbox.next_post(database, key, NOW + second):
            sent.append("".join(delivery.event.device for delivery in due))
            outbox.remove(database, due)
    assert sent == posts.split()


def test_an_event_that_is_always_refused_gives_way_and_is_counted(office, monkeypatch):
    with (
        Receiver(*[400] * senders.MOST_REFUSALS, 200) as receiver,
        sending(office, receiver, monkeypatch) as (webhooks, database),
    ):
        for text in "ab":
            record_event(database, event(text=text))
        assert wait_until(lambda: receiver.taken)[0]["text"] == "test: west: b"
        assert "webhook 1 lost 1 events, since the server answered 400" in webhooks.problem


def test_past_the_limit_the_oldest_are_dropped_and_counted(office, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_DELIVERIES", 2)
    with Receiver() as receiver, sending(office, receiver, monkeypatch) as (webhooks, database):
        with database.transaction():
            for text in "abcde":
                record_event(database, event(text=text))
        wait_until(lambda: receiver.taken[1:])
        assert [body["text"][-1] for body in receiver.taken] == ["d", "e"]
        assert "lost 3 events" in webhooks.problem


def test_the_command_tries_each_webhook_and_names_no_url(office):
    with Receiver() as sound, Receiver(404) as missing, Receiver(302) as moved:
        urls = [sound.url.replace("//", "//me:p%40ss@"), missing.url, moved.url]
        urls += [f"http://127.0.0.1:{free_port()}/{SECRET}", sound.url.replace("http", "https")]
        office.configure(webhook=[{"url": url, "kinds": ["storage"]} for url in urls])
        result = CliRunner().invoke(cli, ["center", "test-webhook", "--config", str(office.path)])
    assert str(result.exception) == "4 of 5 webhooks did not take the test."
    causes = ["took the test", "404 Not Found", "302 Found", "Connection refused", "TLS failed"]
    for line, cause in zip(result.output.splitlines(), causes, strict=True):
        assert cause in line
    assert SECRET not in result.output
    assert [body["kind"] for body in sound.taken] == ["test"]
    assert sound.headers["Authorization"] == "Basic bWU6cEBzcw=="


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"url": f"file:///{SECRET}"}, "url must be like"),
        ({"url": f"https://127.0.0.1:{SECRET}/"}, "url must be like"),
        ({"url": f"https://127.0.0.1/a {SECRET}"}, "url must be like"),
        ({"url": "http://127.0.0.1", "kinds": []}, "kinds is empty"),
        ({"url": "http://127.0.0.1", "kinds": ["device_ofline"]}, "device_offline"),
        ({"url": "http://127.0.0.1", "kind": ["clock"]}, 'unknown key "kind"'),
    ],
)
def test_a_wrong_table_is_refused_without_its_url(office, table, cause):
    with pytest.raises(EdgefcError, match=cause) as refusal:
        office.configure(webhook=[table])
    assert "webhook" in str(refusal.value)
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    "markup",
    ["<!channel>", "<@U1>", "@everyone", "[a](b)", "*a*", "_a_", "~a~", "`a`", "||a||", "\n# a"],
)
def test_markup_does_not_get_through(markup):
    assert markup not in as_chat_text(f"station {markup} is down")
