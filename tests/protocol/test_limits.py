from pathlib import Path

import pytest

from edgefc.agent.store.store import MAX_UNSAVED
from edgefc.core import readings
from edgefc.forecast import view
from edgefc.forecast.bundles import verify
from edgefc.protocol import connection, exchange, fields
from firmware_bridge import line_protocol

PAGE = Path(__file__).parents[2] / "docs/reliability.md"
LIMITS = {
    "a message": fields.MAX_MESSAGE_BYTES / 2**10,
    "a station's id": readings.MAX_STATION_ID,
    "a value": readings.MAX_VALUE,
    "stations of one device": fields.MAX_DEVICE_STATIONS,
    "horizons": view.MAX_HORIZONS,
    "readings in one upload": exchange.MAX_BATCH,
    "an agent's queue, each way": connection.DEVICE_QUEUE_BYTES / 2**20,
    "the center's queue, each way": connection.CENTER_QUEUE_BYTES / 2**20,
    "a bundle on a device": verify.MAX_FILE_BYTES / 2**20,
    "that bundle, unpacked": verify.MAX_UNPACKED_BYTES / 2**20,
    "readings in memory while the disk fails": MAX_UNSAVED,
    "a line from a microcontroller": line_protocol.MAX_LINE,
}


@pytest.mark.parametrize(("what", "limit"), LIMITS.items())
def test_the_stated_limit_is_the_one_in_force(what, limit):
    assert f"| {what} | {limit:,.0f} " in PAGE.read_text()
