"""How many connections the broker holds, and what a device says when it holds no more."""

import resource
import socket
from contextlib import ExitStack

import pytest

from edgefc.core.errors import EdgefcError
from tests.deploy.test_mosquitto import check, identity, pki, shipped_broker  # noqa: F401
from tests.support.brokers import SHIPPED_OPEN_FILES

# ruff: noqa: F811

SYSTEMDS_OPEN_FILES = 1024


@pytest.fixture
def crowd():
    """Open this many idle connections to a broker."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(limits[1], 4096), limits[1]))
    with ExitStack() as links:
        yield lambda broker, count: [
            links.enter_context(socket.create_connection(("127.0.0.1", broker.port)))
            for _ in range(count)
        ]
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_a_full_broker_is_named_and_the_shipped_limit_makes_room(deploy, pki, tmp_path, crowd):
    keys = identity(pki.folder, "cabinet-1")
    broker = shipped_broker(deploy, pki.folder, tmp_path)
    broker.open_files = SYSTEMDS_OPEN_FILES
    with broker, pytest.raises(EdgefcError, match=r"it is full.*LimitNOFILE"):
        crowd(broker, 1100)
        check(broker.url, **keys)
    broker.open_files = SHIPPED_OPEN_FILES
    with broker:
        crowd(broker, 1100)
        check(broker.url, **keys)
