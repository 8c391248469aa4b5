"""`edgefc center setup`, `enroll` and `revoke`: the office's side of bringing up cabinets."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.configs import center_config_option, new_config_option
from edgefc.cli.terminal import note, warn
from edgefc.core.errors import EdgefcError

if TYPE_CHECKING:
    from edgefc.commissioning.ca import CA

ca_option = click.option(
    "--ca",
    "ca_folder",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="The CA's folder.  [default: pki, beside the configuration]",
)


@click.command()
@click.option("--network", metavar="ID", help="The network's name. A new center needs it.")
@click.option("--timezone", metavar="ZONE", help="Like America/Denver. A new center needs it.")
@click.option("--interval", metavar="TIME", help="The length of a count.  [default: 5min]")
@click.option(
    "--host",
    "hosts",
    metavar="NAME",
    multiple=True,
    help="The name or address by which cabinets reach this machine. Repeat it for more; join "
    "files get the first.",
)
@ca_option
@new_config_option("center")
def setup(
    hosts: tuple[str, ...], ca_folder: Path | None, config_path: Path, **keys: str | None
) -> None:
    """Set up the center's configuration, keys, CA and Mosquitto, and start both services.

    It is safe to run again, as to add a --host: the CA, the signing key and your own settings
    are kept.

    \b
    Example:
      sudo edgefc center setup --network i105 --timezone America/Los_Angeles --host broker.example
    """
    from edgefc.commissioning import machine, office
    from edgefc.commissioning.ca import CA
    from edgefc.commissioning.mosquitto import PORT, MosquittoFiles

    ca, broker = CA(ca_folder or config_path.parent / "pki"), MosquittoFiles(config_path)
    given = {key: value for key, value in keys.items() if value is not None}
    config = office.set_up(config_path, ca, hosts, given)
    note(f"Wrote {config_path} and {broker.config}.")
    note(f"Back up {ca.folder} and {config.signing_key}, and keep them secret.")
    if broker.is_system and machine.has_systemd():
        machine.systemctl("daemon-reload")
        machine.systemctl("restart", "mosquitto", "edgefc-center")
        note("The broker and the center are running.")
    else:
        note(f"Start the broker: mosquitto -c {shlex.quote(str(broker.config))}")
        note(f"Start the center: edgefc center run --config {shlex.quote(str(config_path))}")
    note(f"Cabinets must be able to reach {ca.broker_hosts()[0]} on TCP port {PORT}.")


@click.command()
@click.argument("device")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where to write it.  [default: DEVICE.join]",
)
@click.option(
    "--broker",
    metavar="URL",
    help="How this cabinet reaches the broker.  [default: by the first --host of setup]",
)
@ca_option
@center_config_option
def enroll(
    device: str, output: Path | None, broker: str | None, ca_folder: Path | None, config_path: Path
) -> None:
    """Write a cabinet's join file, with its settings, certificate and key.

    \b
    Example:
      sudo edgefc center enroll cabinet-7
    """
    from edgefc.center.config import read_config
    from edgefc.commissioning import office
    from edgefc.core.durable import replacing

    ca = _existing_ca(ca_folder, config_path)
    office.check_device(device)
    again, output = device in ca.clients(), output or Path(f"{device}.join")
    with replacing(output, 0o600) as file:  # first, so that no certificate is issued in vain
        file.write(office.enroll(read_config(config_path), ca, device, broker).as_text().encode())
    if os.geteuid() == 0 and "SUDO_UID" in os.environ and output.is_file():
        os.chown(output, int(os.environ["SUDO_UID"]), -1)  # who must be able to copy it
    if again:
        warn(
            f"{device} was enrolled before, and that certificate still works. If it is lost, run "
            f"`edgefc center revoke {device}`, then enroll again."
        )
    note(f"Wrote {output}. It is {device}'s key: carry it safely, and delete it once joined.")


@click.command()
@click.argument("device")
@ca_option
@center_config_option
def revoke(device: str, ca_folder: Path | None, config_path: Path) -> None:
    """Shut a lost or stolen cabinet out of the broker.

    The broker is restarted, and other cabinets reconnect by themselves. A replacement may then be
    enrolled under the same id.

    \b
    Example:
      sudo edgefc center revoke cabinet-7
    """
    from edgefc.commissioning import machine, office
    from edgefc.commissioning.mosquitto import MosquittoFiles

    ca, broker = _existing_ca(ca_folder, config_path), MosquittoFiles(config_path)
    office.revoke(ca, broker, device)
    if not broker.trusts(ca):
        warn(
            f"{device} gets in until you copy {ca.folder}/revoked.crl to the broker and restart it."
        )
    elif broker.is_system and machine.has_systemd():
        machine.systemctl("restart", "mosquitto")
        note(f"Revoked {device}, and restarted the broker.")
    else:
        warn(f"{device} is revoked, but gets in until you restart the broker.")


def _existing_ca(folder: Path | None, config_path: Path) -> "CA":
    from edgefc.commissioning import machine
    from edgefc.commissioning.ca import CA

    machine.check_may_change(config_path, "center")
    if not (ca := CA(folder or config_path.parent / "pki")).exists:
        raise EdgefcError(
            f"there is no CA in {ca.folder}. Run `edgefc center setup` first, or pass the folder "
            "that certificates.sh made as --ca."
        )
    return ca
