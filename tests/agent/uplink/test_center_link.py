import numpy as np
import pytest
from msgspec.structs import replace

from edgefc.agent import pace
from edgefc.agent.uplink import retry
from edgefc.core.readings import Reading
from edgefc.core.times import DAY
from edgefc.forecast.bundles.keys import SigningKey
from edgefc.forecast.engine import Engine
from edgefc.protocol.exchange import Ack, Chunk, Fetch, Hello, Recall, Upload
from tests.support.cabinet import (
    PANEL,
    START,
    STEP,
    Cabinet,
    install,
    make_bundle,
    signed,
    write_cabinet,
)
from tests.support.messages import TOPICS
from tests.support.proxy import Proxy
from tests.support.scripted_center import Ledger, ScriptedCenter

DEVICE = "cabinet-1"


@pytest.fixture
def center(mosquitto):
    with ScriptedCenter(mosquitto) as center:
        yield center


@pytest.fixture
def config(tmp_path, mosquitto):
    return write_cabinet(tmp_path, broker=mosquitto.url)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(retry, "FIRST_WAIT_S", 0.2)


def spoil(reply):
    if isinstance(reply, Chunk):
        return Chunk([replace(piece, content=bytes(len(piece.content))) for piece in reply.pieces])
    return reply


def test_an_upload_is_sent_again_until_the_center_acknowledges_it(config, center, impatient):
    with Cabinet(config, [center]) as cabinet:
        cabinet.until(lambda: cabinet.report.center_answers)
        center.tamper = lambda reply: None
        cabinet.play(3).until(lambda: len(center.asked(Hello)) >= 3)
        assert cabinet.report.backlog == 12
        center.ledger, center.tamper = Ledger(), lambda reply: reply
        cabinet.until(lambda: not cabinet.report.backlog)
    assert len(center.ledger.readings) == 12


def test_after_its_replay_it_still_fills_a_restored_center_and_takes_bundles(
    tmp_path, mosquitto, center
):
    config = write_cabinet(tmp_path, slots=3, broker=mosquitto.url)
    with Cabinet(config, [center]) as cabinet:
        cabinet.play(3).until(lambda: not cabinet.report.backlog)
        center.ledger = Ledger()
        center.offer(signed())
        center.publish(TOPICS.reply("ack", DEVICE), Ack(store="unknown", held=0, hello_wanted=True))
        cabinet.until(lambda: len(center.ledger.readings) == 12 and cabinet.report.model_version)


def test_a_month_of_backlog_drains_in_full_batches_while_forecasts_go_on(config, center):
    month = range(START - 30 * DAY, START, 300)
    with Cabinet(config, [center]) as cabinet:
        for day in range(30):
            slots = month[288 * day : 288 * (day + 1)]
            cabinet.parts.store.add(
                Reading(f"old{n}", slot, 7.0) for slot in slots for n in range(16)
            )
            cabinet.parts.store.save()
        assert cabinet.play(2).report.backlog
        cabinet.until(lambda: not cabinet.report.backlog)
    assert len(center.ledger.readings) == 16 * len(month) + 8
    assert len(center.asked(Upload)) < 110


def test_a_replay_waits_for_its_first_bundle_and_the_history_to_warm_it(config, center):
    bundle = make_bundle(model="linear", until=START - DAY)
    center.history = PANEL
    center.offer(signed(bundle))
    with Cabinet(config, [center]) as cabinet:
        cabinet.until(lambda: center.asked(Recall) and not cabinet.parts.center.busy)
        cabinet.play()
    *_, expected = Engine(bundle).run(PANEL.between(end=START + STEP))
    assert cabinet.newest().value == pytest.approx(expected.value[-1, :, 0], abs=0.02)


def test_a_wiped_replay_is_not_started_cold_by_a_retained_offer(config, center, monkeypatch):
    for wait in ("CONNECT_WAIT_S", "OFFER_WAIT_S", "CUT_WAIT_S"):
        monkeypatch.setattr(pace, wait, 600)
    center.offer(signed())
    center.publish(TOPICS.reply("offer", DEVICE), center.offered, retain=True)
    with Cabinet(config) as cabinet:
        cabinet.clock.seconds += STEP
        cabinet.until(lambda: cabinet.parts.center.offered)
        cabinet.beside.append(center)
        cabinet.until(lambda: cabinet.forecasts)
    assert cabinet.forecasts[0].model_version == 1


def test_history_that_comes_after_the_first_forecasts_is_still_learned(config, center):
    bundle = make_bundle(model="linear", until=START - DAY)
    center.history = PANEL
    install(config, bundle)
    with Cabinet(config) as cabinet:
        cabinet.play(3).beside.append(center)
        cabinet.until(lambda: not cabinet.parts.center.busy)
        cabinet.play()
    *_, expected = Engine(bundle).run(PANEL.between(end=START + 4 * STEP))
    assert np.allclose(cabinet.newest().value, expected.value[-1, :, 0], atol=0.02)


def test_it_fetches_only_the_parts_that_it_lacks(config, center):
    install(config, make_bundle(1, "knn"))
    center.offer(content := signed(make_bundle(2, "knn")))
    with Cabinet(config, [center]) as cabinet:
        cabinet.until(lambda: cabinet.report.model_version == 2)
    assert center.bytes_served < len(content) / 4
    assert (config.parent / "state/bundles/2.bundle").read_bytes() == content


def test_a_download_resumes_after_a_cut_and_a_restart(tmp_path, mosquitto, center):
    center.offer(content := signed(make_bundle(1, "knn")))
    center.chunk_bytes = 1000
    with Proxy(mosquitto) as proxy:
        config = write_cabinet(tmp_path, broker=proxy.url)
        with Cabinet(config, [center]) as cabinet:
            cabinet.until(lambda: center.bytes_served > len(content) / 3)
            proxy.cut()
            cabinet.until(lambda: center.bytes_served > len(content) * 2 / 3)
        with Cabinet(config, [center]) as cabinet:
            cabinet.until(lambda: cabinet.report.model_version == 1)
    assert center.bytes_served < len(content) + 5000


def test_a_transfer_that_is_spoiled_is_tried_again(config, center):
    install(config)
    center.offer(signed(make_bundle(2)))
    center.tamper = spoil
    with Cabinet(config, [center]) as cabinet:
        assert "altered" in cabinet.until(lambda: cabinet.report.refused).reason
        assert cabinet.play().newest().model_version == 1
        center.tamper = lambda reply: reply
        center.offer(signed(make_bundle(2)), DEVICE)
        cabinet.until(lambda: cabinet.report.model_version == 2)
        assert cabinet.report.refused is None


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: signed(make_bundle(2), SigningKey.generate()), "no trusted key matches"),
        (lambda: signed(make_bundle(2), None), "no signature"),
        (lambda: signed(make_bundle(2, network="other")), 'network "other"'),
    ],
    ids=["a stranger's", "unsigned", "another network's"],
)
def test_a_bad_bundle_is_refused_once_and_the_old_one_serves(config, center, make, reason):
    install(config)
    center.offer(content := make())
    with Cabinet(config, [center]) as cabinet:
        assert reason in cabinet.until(lambda: cabinet.report.refused).reason
        fetches = len(center.asked(Fetch))
        center.offer(content, DEVICE)
        cabinet.play(2).until(lambda: not cabinet.report.backlog)
    assert cabinet.newest().model_version == 1
    assert len(center.asked(Fetch)) == fetches
    assert len(cabinet.told("model_refused")) == 1


def test_with_no_trusted_key_it_installs_nothing(tmp_path, mosquitto, center):
    center.offer(signed())
    with Cabinet(
        write_cabinet(tmp_path, broker=mosquitto.url, trusted_keys=[]), [center]
    ) as cabinet:
        assert "no key is trusted" in cabinet.until(lambda: cabinet.report.refused).reason
        assert cabinet.play().newest().basis == "cold"


def test_a_bundle_that_cannot_be_stored_is_taken_once_it_can(config, center):
    blocker = config.parent / "state/bundles/incoming"
    blocker.parent.mkdir(parents=True)
    blocker.touch()
    center.offer(signed())
    with Cabinet(config, [center]) as cabinet:
        assert "cannot be stored" in cabinet.until(lambda: cabinet.report.problems)[0]
        assert cabinet.report.refused is None  # which would halt the rollout
        blocker.unlink()
        center.offer(signed(), DEVICE)
        cabinet.until(lambda: cabinet.report.model_version and not cabinet.report.problems)
