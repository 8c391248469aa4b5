"""Controllers' own logs as the tests write them, and the servers on loopback that hand them out."""

import asyncio
import base64
import struct
import threading
import zlib
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from tests.support.controllers import NOON, Peer

USER, PASSWORD = "collector", "s3cret wörd"


def moment(second):
    return datetime.fromtimestamp(NOON + second, UTC)


def stamp(second):
    """As controllers write it: month first, and without its zero."""
    time = moment(second)
    return f"{time.month}-{time.day}-{time:%Y %H:%M:%S}.{time.microsecond // 100_000}"


def cars(first, stop, every=10, channel=2):
    """Events as (seconds after noon, code, parameter). Each vehicle takes a second."""
    seconds = range(first, stop, every)
    return [(second + off, 82 - off, channel) for second in seconds for off in (0, 1)]


def econolite(began, events, signal=7):
    lines = [
        "Version #:,3",
        "ECON.dat",
        f"Intersection #:,{signal}",
        "IP Address:,192.0.2.7",
        "MAC Address:,00:00:5e:00:53:01",
        "Controller Data Log Beginning:",
        "Phases in use:,2,4,6,8",
    ]
    records = (struct.pack(">BBH", code, n, round(10 * (at - began))) for at, code, n in events)
    return "".join(f"{stamp(began)},{line}\n" for line in lines).encode() + b"".join(records)


def write_econolite(folder, began, events, packed=False, signal=7):
    path = folder / f"ECON_{signal}_{moment(began):%Y_%m_%d_%H%M}.dat{'Z' * packed}"
    content = econolite(began, events, signal)
    path.write_bytes(zlib.compress(content) if packed else content)
    return path


def maxtime(numbered):
    rows = "".join(
        f'<Event ID="{number}" TimeStamp="{stamp(at)}" EventTypeID="{code}" Parameter="{n}" />\n'
        for number, (at, code, n) in numbered
    )
    return f"<EventResponses>\n<EventResponse>\n{rows}</EventResponse>\n</EventResponses>".encode()


class MaxTime(Peer):
    """A ring of events behind HTTP."""

    def __init__(self, size=10_000, prefix="", login=False):
        self.ring, self.size, self.number, self.requests, self.answer = [], size, 0, [], None
        controller, secret = self, base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                controller.requests.append(self.path)
                url = urlsplit(self.path)
                if url.path != f"{prefix}/v1/asclog/xml/full":
                    return self.send_error(404)
                if login and self.headers["Authorization"] != f"Basic {secret}":
                    return self.send_error(401)
                since = parse_qs(url.query).get("since", ["01-01-2000 00:00:00.0"])[0]
                since = datetime.strptime(f"{since}Z", "%m-%d-%Y %H:%M:%S.%f%z")
                rows = [row for row in controller.ring if moment(row[1][0]) > since]
                self.send_response(200)
                self.end_headers()
                return self.wfile.write(controller.answer or maxtime(rows))

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def log(self, events):
        self.ring = [*self.ring, *enumerate(events, self.number + 1)][-self.size :]
        self.number += len(events)

    def start(self):
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


class FtpServer(Peer):
    """pyftpdlib, which would let its user write and delete. An `old` one lacks SIZE and PASV."""

    def __init__(self, root, old=False):
        from pyftpdlib.authorizers import DummyAuthorizer
        from pyftpdlib.handlers import FTPHandler
        from pyftpdlib.ioloop import IOLoop
        from pyftpdlib.servers import FTPServer

        self.commands = commands = []
        lacks = ("SIZE", "PASV", "EPSV") if old else ()

        class Handler(FTPHandler):
            authorizer, auth_failed_timeout = DummyAuthorizer(), 0.001
            proto_cmds = {k: v for k, v in FTPHandler.proto_cmds.items() if k not in lacks}  # noqa: RUF012

            def pre_process_command(self, line, cmd, arg):
                commands.append(cmd)
                super().pre_process_command(line, cmd, arg)

        Handler.authorizer.add_user(USER, PASSWORD, str(root), perm="elradfmw")
        self._server = FTPServer(("127.0.0.1", 0), Handler, IOLoop())
        self.keys = {"url": f"ftp://127.0.0.1:{self._server.address[1]}/set1", "active": old}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def start(self):
        self._thread.start()

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def _serve(self):
        while not self._stopping.is_set():
            self._server.ioloop.loop(0.02, blocking=False)
        self._server.close_all()


class SftpServer(Peer):
    """asyncssh's server. An `old` one speaks only the ciphers of twenty years ago."""

    def __init__(self, root, old=False):
        self._root, self._old, self.logins = root, old, []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def start(self):
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result()

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _close(self):
        self._server.close()
        await self._server.wait_closed()

    async def _serve(self):
        import asyncssh

        logins, key = self.logins, asyncssh.generate_private_key("ssh-ed25519")
        self.user_key = asyncssh.generate_private_key("ssh-ed25519")

        class Login(asyncssh.SSHServer):
            def begin_auth(self, username):
                logins.append(username)
                return True

            def password_auth_supported(self):
                return True

            def validate_password(self, username, password):
                return (username, password) == (USER, PASSWORD)

        old = {"kex_algs": ["diffie-hellman-group1-sha1"], "encryption_algs": ["aes128-cbc"]}
        self._server = await asyncssh.listen(
            "127.0.0.1",
            0,
            config=None,
            server_factory=Login,
            server_host_keys=[key],
            authorized_client_keys=asyncssh.import_authorized_keys(
                self.user_key.export_public_key().decode()
            ),
            sftp_factory=lambda channel: asyncssh.SFTPServer(channel, bytes(self._root)),
            **(old if self._old else {}),
        )
        url = f"sftp://127.0.0.1:{self._server.get_port()}/set1"
        self.keys = {"url": url, "host_key": key.get_fingerprint()}
