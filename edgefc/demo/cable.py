"""A link on loopback that the demo can pull out and plug in again."""

import select
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

POLL_S = 0.05


class Cable(socketserver.ThreadingTCPServer):
    daemon_threads = True
    plugged_in = True

    def __init__(self, target_port: int) -> None:
        super().__init__(("127.0.0.1", 0), _Relay)
        self.target = ("127.0.0.1", target_port)

    @property
    def port(self) -> int:
        return self.server_address[1]


class _Relay(socketserver.BaseRequestHandler):
    server: Cable

    def handle(self) -> None:
        with suppress(OSError), socket.create_connection(self.server.target) as far:
            other = {self.request: far, far: self.request}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self.server.plugged_in:
                for end in select.select(list(other), [], [], POLL_S)[0]:
                    if not (content := end.recv(2**16)):
                        return
                    other[end].sendall(content)


@contextmanager
def cable_to(port: int) -> Iterator[Cable]:
    with Cable(port) as cable:
        threading.Thread(target=cable.serve_forever, args=(POLL_S,), daemon=True).start()
        try:
            yield cable
        finally:
            cable.plugged_in = False
            cable.shutdown()
