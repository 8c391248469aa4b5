"""Runs the page in a thread of the center's process."""

import errno
import ipaddress
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from edgefc.center.config import USUAL_LISTEN, CenterConfig, parse_listen
from edgefc.center.status.view import CenterView
from edgefc.center.web.guard import Guard
from edgefc.center.web.routes import make_app
from edgefc.core.errors import EdgefcError
from edgefc.protocol.credentials import read_password_file

MOST_CONNECTIONS = 200
SHUTDOWN_S = 2

log = logging.getLogger(__name__)


@contextmanager
def serve_page(config: CenterConfig) -> Iterator[None]:
    """Serve the page at `config.listen` for the length of the block."""
    file = config.page_password_file
    password = read_password_file(file, "page_password_file") if file else None
    if (listener := _listen(config.listen, password)) is None:
        yield
        return
    with listener:
        server = uvicorn.Server(
            uvicorn.Config(
                Guard(make_app(CenterView(config)), password),
                log_config=None,
                log_level="error",
                access_log=False,
                server_header=False,
                lifespan="off",
                ws="none",
                limit_concurrency=MOST_CONNECTIONS,
                timeout_graceful_shutdown=SHUTDOWN_S,
            )
        )
        thread = threading.Thread(target=server.run, args=([listener],), name="page", daemon=True)
        thread.start()
        log.info("the operator page is at http://%s/", config.listen)
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(2 * SHUTDOWN_S)


def _listen(listen: str, password: str | None) -> socket.socket | None:
    """Open the socket. None if the default port is taken, which is no reason to stop collecting."""
    host, port = parse_listen(listen)
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if password is None and not ipaddress.ip_address(address[0]).is_loopback:
            raise EdgefcError(
                f'listen = "{listen}" reaches beyond this machine, so the page needs a password. '
                "Put one in a file and name it in page_password_file."
            )
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
        problem = f"the page cannot listen at {listen}: {cause}. Choose another with `listen`."
        if listen != USUAL_LISTEN:
            raise EdgefcError(problem) from None
        log.warning("%s The center goes on without it.", problem)
        return None
