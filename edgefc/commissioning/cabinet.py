"""The cabinet's side: put a join file's settings, keys and certificates in place."""

import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path

from edgefc.agent.config import AgentConfig, read_config
from edgefc.agent.store.reader import FILE_NAME
from edgefc.commissioning import machine
from edgefc.commissioning.config_file import edited, read_own_keys
from edgefc.commissioning.join_file import JoinFile, damaged, read_join_file
from edgefc.core.errors import EdgefcError
from edgefc.core.settings import to_settings
from edgefc.forecast.bundles.keys import read_trusted_key
from edgefc.protocol.credentials import tls_context

CENTER_KEY = "keys/center.pub"
CA_FILE = "agent/ca.crt"
IDENTITY = "agent/device.pem"  # the certificate and its key in one file, so they change together


def join(join_path: Path, config_path: Path) -> AgentConfig:
    """Write agent.toml and the files that it names. Its sources and other keys are kept."""
    machine.check_may_change(config_path, "agent")
    joining, folder = read_join_file(join_path), config_path.absolute().parent
    _try_out(joining, join_path)
    own_keys = read_own_keys(config_path, "agent")
    if own_keys:
        _refuse_anothers_store(read_config(config_path), joining, config_path)
    trusted = list(dict.fromkeys([*own_keys.get("trusted_keys", []), CENTER_KEY]))
    text = edited(config_path, "agent", {**_settings(joining), "trusted_keys": trusted})
    config = to_settings(tomllib.loads(text), AgentConfig, str(config_path), folder)
    _put_keys(joining, folder, machine.service_group(folder / config.state_dir))
    machine.put_file(config_path, text)
    return read_config(config_path)


def with_join_advice(check: Callable[[], str], config: AgentConfig) -> str:
    """Run a check of `doctor`. Where it blames a file that joining wrote, say to join again."""
    try:
        return check()
    except EdgefcError as error:
        joined = config.cert_file and config.cert_file.match(IDENTITY)
        if joined and any(word in str(error) for word in ("ca_file", "cert_file", CENTER_KEY)):
            raise type(error)(
                f"{error} To replace this cabinet's keys and certificates, run `edgefc center "
                f"enroll {config.device}` in the office, and `edgefc agent join` here."
            ) from None
        raise


def _settings(joining: JoinFile) -> dict[str, str | None]:
    names = ("network", "device", "interval", "timezone", "broker")
    login = {"ca_file": CA_FILE, "cert_file": IDENTITY, "key_file": None, "password_file": None}
    return {name: getattr(joining, name) for name in names} | login


def _put_keys(joining: JoinFile, folder: Path, group: int | None) -> None:
    machine.put_file(folder / CENTER_KEY, joining.center_key)
    machine.put_file(folder / CA_FILE, joining.ca)
    machine.put_secret(folder / IDENTITY, joining.certificate + joining.private_key, group)


def _try_out(joining: JoinFile, path: Path) -> None:
    """Load everything from a scratch folder, so that a damaged file replaces nothing that works."""
    with tempfile.TemporaryDirectory(prefix="edgefc-") as name:
        _put_keys(joining, folder := Path(name), None)
        keys = {key: value for key, value in _settings(joining).items() if value}
        config = to_settings(keys, AgentConfig, str(path), folder)
        try:
            tls_context(config)
            read_trusted_key(folder / CENTER_KEY)
        except EdgefcError:
            raise damaged(path) from None


def _refuse_anothers_store(config: AgentConfig, joining: JoinFile, path: Path) -> None:
    same = (config.network, config.device) == (joining.network, joining.device)
    if not same and (config.state_dir / FILE_NAME).exists():
        raise EdgefcError(
            f'this is "{config.device}" of {config.network}, and has stored readings; the file is '
            f'for "{joining.device}" of {joining.network}. If that is meant, stop the agent, '
            f"empty {config.state_dir}, and join again. Then check the stations in {path}."
        )
