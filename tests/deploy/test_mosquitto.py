"""The shipped configuration, access rules and certificates, on a real Mosquitto."""

import logging
import os
import re
import shutil
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key

from edgefc.core.errors import EdgefcError
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.connection import check_broker
from edgefc.protocol.exchange import CHUNK_BYTES, Chunk, Piece
from edgefc.protocol.fields import MAX_MESSAGE_BYTES
from edgefc.protocol.topics import DeviceKind, ReplyKind, StationKind
from tests.support.brokers import Listener, Mosquitto, free_port, need_mosquitto, on_loopback
from tests.support.messages import TOPICS, Party, make_forecast
from tests.support.waiting import wait_until

PASSWORD = "correct hörse"


@pytest.fixture(scope="module")
def pki(tmp_path_factory, deploy, run):
    """Stands for both the authority's folder and /etc/mosquitto/edgefc."""
    folder = tmp_path_factory.mktemp("pki")

    def certificates(*arguments, folder=folder, **options):
        return run(deploy / "certificates.sh", folder, *arguments, needs=["openssl"], **options)

    certificates("broker", "127.0.0.1", "broker.example")
    certificates("client", "center", "reader", "cabinet-1", "cabinet-2", "stolen", "expired")
    expire(folder, "clients/expired.crt")
    certificates("revoke", "stolen")
    certificates("client", "cabinet-1", folder=folder / "stranger")
    shutil.copy(deploy / "mosquitto/edgefc.acl", folder)
    (folder / "passwords").write_text(f"cabinet-1:{PASSWORD}\n")
    run("mosquitto_passwd", "-U", folder / "passwords")
    (folder / "right").write_text(f"{PASSWORD}\r\n")
    (folder / "wrong").write_text("wrong horse\n")
    return SimpleNamespace(folder=folder, certificates=certificates)


def expire(folder, name):
    """Sign the certificate again, for a year long past."""
    old = x509.load_pem_x509_certificate((folder / name).read_bytes())
    span = datetime(2020, 1, 1), datetime(2021, 1, 1)  # noqa: DTZ001
    new = x509.CertificateBuilder(
        old.issuer, old.subject, old.public_key(), old.serial_number, *span, list(old.extensions)
    )
    authority = load_pem_private_key((folder / "ca.key").read_bytes(), None)
    (folder / name).write_bytes(new.sign(authority, SHA256()).public_bytes(Encoding.PEM))


def shipped_broker(deploy, folder, tmp_path):
    need_mosquitto()
    password_port = free_port()
    config = (deploy / "mosquitto/edgefc.conf").read_text()
    config = config.replace("/etc/mosquitto/edgefc", str(folder))
    broker = Mosquitto(tmp_path, on_loopback(config, password_port))
    broker.url = f"mqtts://127.0.0.1:{broker.port}"
    broker.password_url = f"mqtts://127.0.0.1:{password_port}"
    return broker


@pytest.fixture(scope="module")
def secure(deploy, pki, tmp_path_factory):
    with shipped_broker(deploy, pki.folder, tmp_path_factory.mktemp("broker")) as broker:
        yield broker


def identity(folder, name):
    files = {"cert_file": f"clients/{name}.crt", "key_file": f"clients/{name}.key"}
    return {key: folder / file for key, file in {"ca_file": "ca.crt", **files}.items()}


def listen_as(name, broker, pki):
    return Listener(broker, "#", lambda c: c.tls_set(*identity(pki.folder, name).values()))


def check(url, party="cabinet-1", **keys):
    check_broker(BrokerSettings(network="test", broker=url, **keys), party)


def topics_from(device):
    return [
        *(TOPICS.station(kind, "s0", device) for kind in get_args(StationKind)),
        *(TOPICS.device(kind, device) for kind in get_args(DeviceKind)),
    ]


def replies_to(device):
    return [TOPICS.reply(kind, device) for kind in get_args(ReplyKind)]


def heard_until_marker(listener, marker):
    """Topics heard before the marker, which is sent once the broker has taken all the rest."""
    marker.publish(TOPICS.device("event", "cabinet-2"), "marker")
    wait_until(lambda: any(message.payload == b"marker" for message in listener.messages))
    return [message.topic for message in listener.messages if message.payload == b"x"]


@pytest.mark.parametrize(
    ("sender", "allowed"), [("cabinet-1", topics_from("cabinet-1")), ("reader", [])]
)
def test_nobody_can_publish_as_another_or_offer_a_model(secure, pki, sender, allowed):
    with (
        listen_as("center", secure, pki) as center,
        listen_as(sender, secure, pki) as client,
        listen_as("cabinet-2", secure, pki) as marker,
    ):
        for party in (sender, "cabinet-2", "center"):
            for topic in topics_from(party) + replies_to(party):
                client.publish(topic, "x")
        assert heard_until_marker(center, marker) == allowed


def test_a_device_hears_what_is_public_and_its_own_replies(secure, pki):
    with (
        listen_as("center", secure, pki) as center,
        listen_as("cabinet-1", secure, pki) as device,
        listen_as("cabinet-2", secure, pki) as other,
    ):
        for topic in replies_to("cabinet-1") + replies_to("cabinet-2"):
            center.publish(topic, "x")
        for topic in topics_from("cabinet-2"):
            other.publish(topic, "x")
        public = [t for t in topics_from("cabinet-2") if not re.search("upload|request", t)]
        assert heard_until_marker(device, other) == replies_to("cabinet-1") + public


def test_the_largest_message_passes_from_a_certificate_to_a_password(secure, pki):
    topic = TOPICS.reply("chunk", "cabinet-1")
    sizes = [CHUNK_BYTES, MAX_MESSAGE_BYTES - CHUNK_BYTES - 160]
    chunk = Chunk([Piece("0" * 64, 0, os.urandom(size)) for size in sizes])
    login = {"ca_file": pki.folder / "ca.crt", "password_file": pki.folder / "right"}
    with (
        Party(secure.url, "center", **identity(pki.folder, "center")) as center,
        Party(secure.password_url, filters=[topic], **login) as device,
    ):
        device.joined()
        assert center.joined().publish(topic, chunk)
        assert wait_until(device.heard)[0].message == chunk


def test_the_password_may_be_a_systemd_credential(secure, pki, tmp_path, monkeypatch):
    with pytest.raises(EdgefcError, match="wants a password"):
        check(secure.password_url, ca_file=pki.folder / "ca.crt")
    (tmp_path / "mqtt-password").write_text(PASSWORD)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    check(secure.password_url, ca_file=pki.folder / "ca.crt")


def test_a_wrong_password_is_named_once_never_shown_and_mended_live(secure, pki, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    password = Path(shutil.copy(pki.folder / "wrong", tmp_path))
    refusals = secure.log.count("not authorised")
    with Party(secure.password_url, ca_file=pki.folder / "ca.crt", password_file=password) as party:
        wait_until(lambda: secure.log.count("not authorised") >= refusals + 3)
        assert 'refused the user "cabinet-1" with this password' in party.problem
        Path(shutil.copy(pki.folder / "right", tmp_path)).replace(password)
        assert party.joined().send(make_forecast())
    assert caplog.text.count("with this password") == 1
    assert "horse" not in caplog.text and PASSWORD not in caplog.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda f: identity(f, "expired"), "our certificate has expired"),
        (lambda f: identity(f, "stolen"), "our certificate is revoked"),
        (lambda f: identity(f / "stranger", "cabinet-1") | {"ca_file": f / "ca.crt"}, "who signed"),
        (lambda f: {"cert_file": None, "key_file": None}, "wants a client certificate"),
        (lambda f: {"ca_file": f / "stranger/ca.crt"}, "is not trusted"),
        (lambda f: {"ca_file": f / "right"}, "right: not a PEM certificate"),
        (lambda f: {"key_file": f / "clients/center.key"}, "its unencrypted key"),
        (lambda f: {"key_file": f / "gone"}, "gone: No such file or directory. Check key_file"),
    ],
)
def test_a_fault_in_our_certificates_is_named(secure, pki, change, cause):
    with pytest.raises(EdgefcError, match=cause):
        check(secure.url, **identity(pki.folder, "cabinet-1") | change(pki.folder))


@pytest.mark.parametrize("cause", ["has expired", "another name"])
def test_a_fault_in_the_brokers_certificate_is_named(deploy, pki, tmp_path, cause):
    folder = shutil.copytree(pki.folder, tmp_path / "pki")
    if cause == "has expired":
        expire(folder, "broker.crt")
    else:
        pki.certificates("broker", "broker.example", folder=folder)
    with shipped_broker(deploy, folder, tmp_path) as broker, pytest.raises(EdgefcError) as error:
        check(broker.url, **identity(folder, "cabinet-1"))
    assert cause in str(error.value)


def test_the_wrong_scheme_is_named(secure, mosquitto):
    with pytest.raises(EdgefcError, match='begin broker with "mqtts://"'):
        check(secure.url.replace("mqtts", "mqtt"))
    with pytest.raises(EdgefcError, match="Check that this port has TLS"):
        check(mosquitto.url.replace("mqtt", "mqtts"))


def test_a_broker_with_users_and_guests_needs_no_credentials(pki, tmp_path):
    need_mosquitto()
    users = f"password_file {pki.folder / 'passwords'}"
    config = f"listener {{port}} 127.0.0.1\nallow_anonymous true\n{users}\n"
    with Mosquitto(tmp_path, config) as broker:
        check(broker.url)
        with pytest.raises(EdgefcError, match="with this password"):
            check(broker.url, password_file=pki.folder / "wrong")


def test_a_name_that_is_not_an_id_gets_no_certificate(pki):
    assert "not a name" in pki.certificates("client", "x/CN=center", status=2).stderr
