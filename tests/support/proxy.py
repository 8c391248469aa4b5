"""A bad link: a TCP proxy on loopback that can cut, stall, delay and count."""

import queue
import socket
import struct
import threading
import time
from contextlib import suppress

TCP_INFO = struct.Struct("136xII")  # Linux's, as far as the segments sent and received


class Proxy:
    """Stands before `broker`, or anything else with a `port`, from when it is made until closed."""

    def __init__(self, broker):
        self.delay_s = 0.0  # each way
        self.refusing = False  # hang up on new connections: with `cut()`, the link is down
        self.cut_after = None  # cut once, when `bytes_down` would pass this
        self.bytes_up = 0
        self.bytes_down = 0
        self.connections = 0
        self._target = broker.port
        self._flowing = threading.Event()
        self._flowing.set()
        self._sockets = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        _spawn(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def packets(self):
        """TCP segments to and from the clients that are connected now."""
        near = [one for one in self._sockets[::2] if one.fileno() >= 0]
        infos = (one.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, TCP_INFO.size) for one in near)
        return sum(sum(TCP_INFO.unpack(info)) for info in infos)

    def close(self):
        _hang_up(self._server)
        self.cut()
        self.resume()

    def cut(self):
        """End every connection. What was on its way is lost."""
        sockets, self._sockets = self._sockets, []
        _hang_up(*sockets)

    def stall(self):
        """Pass nothing on, not even a hang-up: connections are half open."""
        self._flowing.clear()

    def resume(self):
        self._flowing.set()

    def _accept(self):
        while True:
            try:
                near, _ = self._server.accept()
            except OSError:
                return
            try:
                if self.refusing:
                    raise ConnectionRefusedError
                far = socket.create_connection(("127.0.0.1", self._target))
            except OSError:
                near.close()
                continue
            self.connections += 1
            for source, sink in ((near, far), (far, near)):
                source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                on_the_way = queue.Queue(maxsize=256)
                _spawn(self._read, source, on_the_way)
                _spawn(self._write, on_the_way, source, sink, source is far)
            self._sockets += [near, far]

    def _read(self, source, on_the_way):
        with suppress(OSError):
            while data := source.recv(16384):
                on_the_way.put((time.monotonic() + self.delay_s, data))
        on_the_way.put((0, b""))

    def _write(self, on_the_way, source, sink, down):
        while True:
            due, data = on_the_way.get()
            if (wait_s := due - time.monotonic()) > 0:
                time.sleep(wait_s)
            self._flowing.wait()
            if not data:
                return _hang_up(source, sink)
            with suppress(OSError):
                self._pass_on(data, sink, down)

    def _pass_on(self, data, sink, down):
        limit = self.cut_after
        cutting = down and limit is not None and self.bytes_down + len(data) > limit
        if cutting:
            data, self.cut_after = data[: max(limit - self.bytes_down, 0)], None
        sink.sendall(data)
        if down:
            self.bytes_down += len(data)
        else:
            self.bytes_up += len(data)
        if cutting:
            self.cut()


def _spawn(work, *arguments):
    threading.Thread(target=work, args=arguments, daemon=True).start()


def _hang_up(*sockets):
    for link in sockets:
        with suppress(OSError):
            link.shutdown(socket.SHUT_RDWR)
        link.close()
