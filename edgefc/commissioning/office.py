"""The office's side: set up the center and its broker, enroll a cabinet, and revoke one."""

import ipaddress
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from edgefc.center.config import CenterConfig, read_config
from edgefc.center.database import FILE_NAME
from edgefc.commissioning import machine
from edgefc.commissioning.ca import CA
from edgefc.commissioning.config_file import edited, read_own_keys
from edgefc.commissioning.join_file import JoinFile
from edgefc.commissioning.mosquitto import PORT, MosquittoFiles
from edgefc.core.errors import EdgefcError, UsageError, suggestion
from edgefc.core.settings import to_settings
from edgefc.forecast.bundles.keys import generate_keys, read_signing_key
from edgefc.protocol.broker_settings import BrokerAddress, parse_broker
from edgefc.protocol.subscriber import READER
from edgefc.protocol.topics import CENTER, ID_PATTERN

LOOPBACK = "127.0.0.1"  # the center reaches its own broker here, whatever DNS and NAT do
CA_FILE = "keys/ca.crt"
IDENTITY = "keys/center-tls.pem"  # the certificate and its key
LOGIN = {
    "broker": f"mqtts://{LOOPBACK}:{PORT}",
    "ca_file": CA_FILE,
    "cert_file": IDENTITY,
    "key_file": None,
    "password_file": None,
}
_HOST_NAME = re.compile(r"(?![0-9.]+\Z)[A-Za-z0-9][A-Za-z0-9._-]*")


def set_up(path: Path, ca: CA, hosts: Sequence[str], keys: Mapping[str, str]) -> CenterConfig:
    """Write the center's configuration, keys and certificates, and Mosquitto's files.

    `keys` are those of center.toml to set. It is safe to run again: the CA and the signing key
    are never replaced, since cabinets trust them.
    """
    folder, broker = path.absolute().parent, MosquittoFiles(path)
    machine.check_may_change(path, CENTER)
    broker.group()
    before = read_config(path) if read_own_keys(path, CENTER) else None
    if not before and (missing := [key for key in ("network", "timezone") if key not in keys]):
        raise UsageError(f"a new center needs --{' and --'.join(missing)}.")
    if not (hosts := [*map(_checked_host, hosts)] or ca.broker_hosts()):
        raise UsageError("say by which name or address cabinets reach this machine, with --host.")
    text = edited(path, CENTER, {**keys, **LOGIN})
    wanted = to_settings(tomllib.loads(text), CenterConfig, str(path), folder)
    _refuse_to_strand_cabinets(before, wanted, ca, broker)

    group = machine.service_group(folder / wanted.state_dir)
    if not (signing_key := folder / wanted.signing_key).exists():
        generate_keys(signing_key.parent)[0].rename(signing_key)
    machine.share(signing_key, group)
    ca.issue_broker(list(dict.fromkeys([*hosts, LOOPBACK])))
    for name in (CENTER, READER):
        if name not in ca.clients() or not (ca.folder / f"clients/{name}.key").exists():
            ca.issue_client(name)
    identity = ca.read(f"clients/{CENTER}.crt") + ca.read(f"clients/{CENTER}.key")
    machine.put_secret(folder / IDENTITY, identity, group)
    machine.put_file(folder / CA_FILE, ca.read("ca.crt"))
    broker.write(ca)
    machine.put_file(path, text)
    return read_config(path)


def check_device(device: str) -> None:
    """Refuse a name that cannot be a cabinet's id."""
    if device in (CENTER, READER) or not re.match(ID_PATTERN, device):
        raise UsageError(
            f'"{device}" cannot be a device\'s id. Use up to 64 of A-Z a-z 0-9 . _ -, '
            f'and not "{CENTER}" or "{READER}".'
        )


def enroll(config: CenterConfig, ca: CA, device: str, broker: str | None) -> JoinFile:
    """Issue a cabinet's certificate, and return its join file, the only copy of its key."""
    if config.ca_file and not ca.is_in(config.ca_file):
        raise EdgefcError(f"{ca.folder} is not the CA of {config.ca_file}. Pass that one as --ca.")
    address = _address_for_cabinets(config, ca.broker_hosts(), broker)
    center_key = read_signing_key(config.signing_key).public_key()
    ca.issue_client(device)
    private_key = ca.read(f"clients/{device}.key")
    (ca.folder / f"clients/{device}.key").unlink()
    return JoinFile(
        network=config.network,
        device=device,
        interval=f"{config.interval // 60}min",
        timezone=str(config.timezone),
        broker=f"mqtts://{address}",
        center_key=center_key.public_bytes(
            Encoding.PEM, PublicFormat.SubjectPublicKeyInfo
        ).decode(),
        ca=ca.read("ca.crt"),
        certificate=ca.read(f"clients/{device}.crt"),
        private_key=private_key,
    )


def revoke(ca: CA, broker: MosquittoFiles, device: str) -> None:
    """Revoke a device's certificates, and if the broker is on this machine, its password too."""
    if device == CENTER:
        raise UsageError("that would shut the center out of its own broker. Name a cabinet.")
    had_password = broker.trusts(ca) and broker.remove_password(device)
    if device in ca.clients():
        ca.revoke(device)
    elif not had_password and device not in ca.clients(revoked=True):
        raise EdgefcError(f'"{device}" was never enrolled. {suggestion(device, ca.clients())}')
    if broker.trusts(ca):
        broker.write_revocations(ca)


def _checked_host(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        if _HOST_NAME.fullmatch(host):
            return host.lower()
    raise UsageError(f'--host "{host}" is not a name or an address. Leave out mqtts:// and a port.')


def _refuse_to_strand_cabinets(
    before: CenterConfig | None, wanted: CenterConfig, ca: CA, broker: MosquittoFiles
) -> None:
    for trusted in (broker.folder / "ca.crt", before and before.ca_file):
        if trusted and trusted.exists() and not ca.is_in(trusted):
            raise EdgefcError(
                f"{trusted} is of another CA, and a new one would shut its cabinets out. "
                "Pass the folder of that CA as --ca."
            )
    if before is None or not (before.state_dir / FILE_NAME).exists():
        return
    for key in ("network", "interval", "timezone"):
        if getattr(before, key) != getattr(wanted, key):
            raise EdgefcError(
                f"this center has run with another {key}, which its cabinets share. "
                f"Leave out --{key}, or move {before.state_dir} aside to start afresh."
            )


def _address_for_cabinets(config: CenterConfig, hosts: list[str], url: str | None) -> BrokerAddress:
    try:
        address = parse_broker(url or config.broker)
    except ValueError as error:
        raise UsageError(f"--{error}.") from None
    if address.scheme != "mqtts":
        raise UsageError("a join file is for a broker with TLS. Pass --broker mqtts://HOST.")
    if url is None and hosts and address.host in (LOOPBACK, "localhost", "::1"):
        return address._replace(host=hosts[0])
    if hosts and address.host.lower() not in map(str.lower, hosts):
        raise EdgefcError(
            f"the broker's certificate is for {', '.join(hosts)}, so a cabinet would not trust "
            f"{address.host}. Use one of those, or add it with `edgefc center setup --host`."
        )
    return address
