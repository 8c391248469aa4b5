"""A broker that hangs up on large packets."""

import pytest

from edgefc.agent.store.store import Store
from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY
from edgefc.protocol import packet_limit
from edgefc.protocol.connection import check_broker
from tests.support import cabinet as cabinets
from tests.support.brokers import OPEN, Mosquitto, need_mosquitto
from tests.support.cabinet import PANEL, START, STEP
from tests.support.center import Office, readings_of

LIMITED = f"{OPEN}max_packet_size 20000\n"


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "guessed"])
def test_uploads_bundles_and_history_get_through_and_both_ends_name_the_cause(
    tmp_path, monkeypatch, stated
):
    need_mosquitto()
    if not stated:  # as from a broker that does not speak MQTT 5
        monkeypatch.setattr(packet_limit, "ask_packet_limit", lambda *_: None)
        monkeypatch.setattr("edgefc.agent.uplink.retry.FIRST_WAIT_S", 0.5)
    with Mosquitto(tmp_path / "broker", LIMITED) as broker:
        office = Office(tmp_path / "center", broker.url)
        office.add_history(readings_of(PANEL.select(["s2", "s3"]).between(end=START)))
        office.publish(cabinets.make_bundle(model="knn", until=START - 5 * DAY))
        keys = {"broker": broker.url, "trusted_keys": [office.public_key]}
        config = cabinets.write_cabinet(tmp_path / "cabinet", ["s0", "s1"], **keys)
        backlog = readings_of(PANEL.select(["s0", "s1"]).between(end=START))
        (config.parent / "state").mkdir()
        store = Store(config.parent / "state", 10**8, 10**4, print)
        store.add(backlog)
        store.close()
        with office.running(), cabinets.Cabinet(config, [office.center]) as cabinet:
            cabinet.until(lambda: not cabinet.report.backlog, "the backlog")
            cabinet.until(lambda: cabinet.report.model_version, "the bundle")
            cabinet.until(lambda: len(cabinet.parts.store.known(START - STEP, START)) == 4)
            problems = [cabinet.report.problems[0], office.center.summary]
    assert list(office.archive.readings(["s0", "s1"])) == backlog
    assert all("max_packet_size" in problem for problem in problems)
    assert not stated or all("20,000 bytes" in problem for problem in problems)


def test_doctors_check_fails_on_a_limit_and_on_no_other_broker(tmp_path, broker):
    check_broker(Office(tmp_path / "a", broker.url).config, "center", whole=True)
    with Mosquitto(tmp_path / "limited", LIMITED) as limited:
        config = Office(tmp_path / "b", limited.url).config
        with pytest.raises(EdgefcError, match="only 20,000 bytes"):
            check_broker(config, "center", whole=True)
