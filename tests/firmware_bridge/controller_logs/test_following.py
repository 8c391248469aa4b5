"""Controllers' own logs in the `events` source: from a folder, and over FTP, SFTP and HTTP."""

import json
import logging
import ssl
import subprocess
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge import SourceError
from firmware_bridge.events import EventsSettings, EventsSource
from tests.support.controller_logs import (
    PASSWORD,
    USER,
    FtpServer,
    MaxTime,
    SftpServer,
    cars,
    econolite,
    maxtime,
    write_econolite,
)
from tests.support.controllers import NOON, HandClock, covered, drain, open_source, vehicles

SERVERS = {
    "ftp": FtpServer,
    "old ftp": lambda root: FtpServer(root, old=True),
    "sftp": SftpServer,
    "old sftp": lambda root: SftpServer(root, old=True),
}


class Agent(ExitStack):
    """A source that can be restarted from its stored position, and all that it has given."""

    def __init__(self, **keys):
        super().__init__()
        self.keys, self.samples, self.clock = keys, [], HandClock()
        self.source = None

    def restart(self):
        self.close()
        position = json.loads(json.dumps(self.samples[-1].position)) if self.samples else None
        keys = {"stations": {"road": [2]}, "position": position, **self.keys}
        self.source = self.enter_context(closing(open_source(EventsSource, self.clock, **keys)))

    def poll(self, at=None):
        """The vehicles so far, and the seconds after noon that are covered."""
        if at is not None:
            self.clock.advance(NOON + at - self.clock.wall())
        if self.source is None:
            self.restart()
        self.samples += drain(self.source)
        return vehicles(self.samples).get("2", 0), covered(self.samples)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "set1").mkdir()
    return tmp_path / "set1"


@pytest.fixture
def login(tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n", "utf-8")
    return {"user": USER, "password_file": tmp_path / "password"}


@pytest.fixture(params=["folder", *SERVERS])
def agent(request, folder, login):
    with ExitStack() as stack:
        keys = {"path": folder}
        if request.param in SERVERS:
            keys = stack.enter_context(SERVERS[request.param](folder.parent)).keys | login
        yield stack.enter_context(Agent(**keys))


def test_files_that_come_grow_and_are_packed_count_once_through_restarts(agent, folder):
    assert agent.poll() == (0, [])
    write_econolite(folder, 0, cars(0, 900), packed=True)
    growing = write_econolite(folder, 900, cars(900, 1200))
    (folder / "config.db").write_bytes(bytes(5000))
    assert agent.poll() == (120, [(0, 1191)])
    growing.write_bytes(econolite(900, cars(900, 1500))[:-2])
    assert agent.poll() == (150, [(0, 1490)])
    agent.restart()
    growing.unlink()
    write_econolite(folder, 900, cars(900, 1800), packed=True)
    write_econolite(folder, 1800, cars(1800, 2700))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert agent.poll() == (270, [(0, 2691)])
    agent.restart()
    assert agent.poll() == (270, [(0, 2691)])
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_damaged_or_oversized_file_is_a_gap_and_is_named(agent, folder, caplog):
    paths = [write_econolite(folder, at, cars(at, at + 60), at == 60) for at in range(0, 300, 60)]
    paths[1].write_bytes(paths[1].read_bytes()[:-9])
    paths[3].write_bytes(paths[3].read_bytes() + bytes(2**23))
    assert agent.poll() == (18, [(0, 51), (120, 171), (240, 291)])
    assert f"{paths[1].name}: it is cut short" in caplog.text
    assert f"{paths[3].name}: it holds more than 8 MiB" in caplog.text


@pytest.mark.parametrize(
    ("starts", "period", "runs"),
    [
        ([0, 60, 180], 60, [(0, 111), (180, 231)]),
        ([0, 120, 180], 60, [(0, 51), (120, 231)]),
        ([0, 900, 2700], 900, [(0, 1791), (2700, 3591)]),
        ([0, 200], 100, [(0, 91), (200, 291)]),
    ],
    ids=["minutes", "the first", "quarters", "a restart"],
)
def test_a_missing_file_is_a_gap_however_short(folder, starts, period, runs):
    for start in starts:
        write_econolite(folder, start, cars(start, start + period))
    assert Agent(path=folder).poll()[1] == runs


def test_a_file_cut_within_a_record_does_not_speak_for_the_rest_of_its_period(folder):
    first = write_econolite(folder, 0, cars(0, 900))
    first.write_bytes(first.read_bytes()[:-82])
    write_econolite(folder, 900, cars(900, 1000))
    assert Agent(path=folder).poll()[1] == [(0, 790), (900, 991)]


@pytest.mark.parametrize(("grows", "until"), [(False, 1800), (True, 1691)])
def test_a_file_that_came_whole_finishes_its_period_without_the_next(folder, grows, until):
    agent = Agent(path=folder)
    write_econolite(folder, 0, cars(0, 900))
    write_econolite(folder, 900, cars(900, 1600 if grows else 1700))
    agent.poll(at=1801)
    write_econolite(folder, 900, cars(900, 1700))
    assert agent.poll(at=1810)[1] == [(0, 1691)]
    assert agent.poll(at=1840)[1] == [(0, until)]
    write_econolite(folder, 1800, cars(1805, 1900))
    assert agent.poll() == (180, [(0, 1896)])


def test_a_file_from_the_future_hides_nothing(folder):
    agent, year = Agent(path=folder), 365 * 86400
    write_econolite(folder, year, cars(year, year + 60))
    assert agent.poll() == (0, []) and "dated in the future" in agent.source.caution
    write_econolite(folder, 0, cars(0, 900))
    assert agent.poll() == (90, [(0, 891)]) and not agent.source.caution


def test_a_damaged_only_file_is_explained(folder):
    (folder / "log.xml").write_bytes(maxtime(enumerate(cars(0, 900)))[:-50])
    agent = Agent(path=folder / "log.xml")
    assert agent.poll() == (0, [])
    assert "log.xml: it is cut short at line 182" in agent.source.caution


def test_another_controllers_files_are_left_out(folder, caplog):
    for signal, every in ((7, 10), (8, 20)):
        write_econolite(folder, 0, cars(0, 900, every), signal=signal)
    assert Agent(path=folder).poll()[0] == 90 and "several controllers" in caplog.text
    assert Agent(path=folder, signal=8).poll()[0] == 45


def test_text_beside_the_files_that_it_was_decoded_from_is_read_as_before(folder):
    write_econolite(folder, 0, cars(0, 900))
    (folder / "decoded.csv").write_text("7,2026-06-16 12:00:00,82,2\n")
    assert Agent(path=folder).poll()[0] == 1


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(1, 30), st.integers(0, 30), st.booleans()), max_size=6))
def test_downloads_that_overlap_count_once(downloads):
    events, until = list(enumerate(cars(0, 1000))), 0
    with tempfile.TemporaryDirectory() as folder, Agent(path=Path(folder)) as agent:
        for number, (more, again, restart) in enumerate([*downloads, (200, 5, False)]):
            content = maxtime(events[max(until - again, 0) : until + more])
            Path(folder, f"{9 - number}.xml").write_bytes(content)
            until += more
            if restart:
                agent.restart()
            counted = agent.poll()
    assert counted == (100, [(0, 991)])


def test_ftp_sends_only_commands_that_read_and_fetches_a_file_once(folder, login):
    write_econolite(folder, 0, cars(0, 900))
    with FtpServer(folder.parent) as server, Agent(**server.keys, **login) as agent:
        assert agent.poll() == agent.poll()
    reading = {"USER", "PASS", "CWD", "TYPE", "PASV", "NLST", "SIZE", "RETR", "QUIT"}
    assert set(server.commands) <= reading and server.commands.count("RETR") == 1


@pytest.mark.parametrize("server", [FtpServer, SftpServer])
def test_a_wrong_password_or_folder_is_explained_and_no_password_is_logged(
    server, folder, login, caplog
):
    caplog.set_level(logging.INFO)
    with server(folder.parent) as running:
        keys = running.keys | login
        elsewhere = keys | {"url": keys["url"] + "x"}
        with Agent(**elsewhere) as agent, pytest.raises(SourceError, match="the folder"):
            agent.poll()
        login["password_file"].write_text("s3cret guess")
        with Agent(**keys) as agent, pytest.raises(SourceError, match="refuses this") as refusal:
            agent.poll()
    with Agent(**keys) as agent, pytest.raises(SourceError, match="nothing listens"):
        agent.poll()
    assert "s3cret" not in caplog.text + str(refusal.value)


@pytest.mark.parametrize(("host_key", "cause"), [(None, "is"), ("SHA256:other", "has changed to")])
def test_no_login_goes_to_a_host_whose_key_is_not_the_trusted_one(folder, login, host_key, cause):
    with SftpServer(folder.parent) as server:
        keys = server.keys | login | {"host_key": host_key}
        with Agent(**keys) as agent, pytest.raises(SourceError) as refusal:
            agent.poll()
    assert f"host key {cause} {server.keys['host_key']}" in str(refusal.value)
    assert server.logins == []


def test_sftp_logs_in_with_a_key(folder, tmp_path):
    write_econolite(folder, 0, cars(0, 900))
    with SftpServer(folder.parent) as server:
        server.user_key.write_private_key(tmp_path / "key")
        with Agent(**server.keys, user=USER, key_file=tmp_path / "key") as agent:
            assert agent.poll()[0] == 90


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "either the path"),
        ({"url": "ftp://me:s3cret@127.0.0.1/set1"}, "holds a password"),
        ({"url": "ftp://me:s3cret/x@127.0.0.1/set1"}, "not that of a log"),
        ({"url": "ftp://127.0.0.1/a%0d%0aDELE%20b"}, "not that of a log"),
        ({"url": "telnet://127.0.0.1"}, "not that of a log"),
        ({"url": "sftp://127.0.0.1"}, "Add user"),
        ({"url": "ftp://127.0.0.1", "host_key": "SHA256:x"}, "goes with a url of sftp"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        EventsSettings(**keys)
    assert "s3cret" not in str(refusal.value)


def test_maxtime_is_polled_since_its_last_event_and_resumed_with_nothing_doubled():
    with MaxTime() as controller, Agent(url=controller.url) as agent:
        controller.log([*cars(0, 300), (299.9, 1, 4)])
        assert agent.poll() == (30, [(0, 300)])
        controller.log([(299.9, 82, 2), (299, 81, 2), *cars(300, 600)])
        assert agent.poll() == (61, [(0, 591)])
        assert controller.requests[-1].endswith("full?since=06-16-2026%2012:03:59.0")
        controller.log(cars(600, 900))
        agent.restart()
        assert agent.poll() == agent.poll() == (91, [(0, 891)])


def test_an_overrun_ring_is_a_gap_however_short(caplog):
    with MaxTime(size=20) as controller, Agent(url=controller.url) as agent:
        controller.log(cars(0, 100))
        agent.poll()
        controller.log(cars(100, 230))
        assert agent.poll() == (20, [(0, 91), (130, 221)])
    assert "a gap from 2026-06-16 12:01:31 to 2026-06-16 12:02:10" in caplog.text


def test_a_ring_that_is_numbered_anew_is_followed():
    with MaxTime() as controller, Agent(url=controller.url) as agent:
        controller.log(cars(0, 100))
        agent.poll()
        controller.ring, controller.number = [], 0
        controller.log(cars(200, 500))
        assert agent.poll() == (40, [(0, 91), (200, 491)])


def test_a_quiet_ring_gives_zeros_in_time_but_not_for_ever():
    with MaxTime() as controller, Agent(url=controller.url) as agent:
        controller.log(cars(0, 100))
        agent.poll(at=91)
        assert agent.poll(at=400) == (10, [(0, 380)])
        assert agent.poll(at=4000) == (10, [(0, 380)])


def test_a_clock_that_was_set_back_does_not_pass_for_a_quiet_road():
    with MaxTime() as controller, Agent(url=controller.url) as agent:
        controller.log(cars(0, 100))
        agent.poll(at=91)
        controller.log(cars(-3500, -3400))
        assert agent.poll(at=200) == (20, [(0, 91), (-3500, -3409)])


def test_a_prefix_is_found_and_a_login_is_asked_for(login):
    with MaxTime(prefix="/maxtime", login=True) as controller:
        controller.log(cars(0, 100))
        with pytest.raises(SourceError, match="it wants a login"):
            Agent(url=controller.url).poll()
        for url in (controller.url, f"{controller.url}/maxtime/"):
            assert Agent(url=url, **login).poll()[0] == 10


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"<html>Sign in</html>", "answers HTTP 404|something else"),
        (maxtime(enumerate(cars(0, 100)))[:-60], "cut short"),
        (b"<EventResponses>" + b" " * 2**23, "more than 8 MiB"),
    ],
    ids=["a page", "cut", "vast"],
)
def test_a_bad_answer_is_an_error_and_gives_no_counts(answer, cause):
    with MaxTime() as controller, pytest.raises(SourceError, match=cause):
        controller.answer = answer
        Agent(url=controller.url).poll()


def test_https_checks_the_certificate(tmp_path):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    make = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=c"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True)
    context, controller = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), MaxTime()
    context.load_cert_chain(certificate, key)
    controller.server.socket = context.wrap_socket(controller.server.socket, server_side=True)
    controller.log(cars(0, 100))
    url = controller.url.replace("http", "https")
    with controller:
        with pytest.raises(SourceError, match="not trusted"):
            Agent(url=url).poll()
        assert Agent(url=url, ca_file=certificate).poll()[0] == 10
