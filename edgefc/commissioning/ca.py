"""The private CA: a folder that deploy/certificates.sh keeps, whether run from here or by hand."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from cryptography import x509

from edgefc.commissioning.machine import DEPLOY
from edgefc.core.daemon import lock_folder
from edgefc.core.errors import EdgefcError


class CA:
    """Issues and revokes certificates. The first one that is issued makes the CA itself."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()

    @property
    def exists(self) -> bool:
        return (self.folder / "ca.key").exists()

    def read(self, name: str) -> str:
        """Return the text of a file in the CA's folder."""
        return (self.folder / name).read_text()

    def is_in(self, ca_file: Path) -> bool:
        """Whether a file of trusted certificates holds this CA's."""
        return self.exists and ca_file.exists() and self.read("ca.crt") in ca_file.read_text()

    def issue_broker(self, hosts: Sequence[str]) -> None:
        """Write broker.crt and broker.key, good for these names and addresses."""
        self._run("broker", *hosts)

    def issue_client(self, name: str) -> None:
        """Write clients/NAME.crt and clients/NAME.key."""
        self._run("client", name)

    def revoke(self, name: str) -> None:
        """Add all of a client's certificates to revoked.crl."""
        self._run("revoke", name)

    def clients(self, *, revoked: bool = False) -> set[str]:
        """Return the names that have a valid certificate, or those that have a revoked one."""
        rows = (line.split("\t") for line in self.read("index.txt").splitlines())
        names = {row[5].removeprefix("/CN=") for row in rows if (row[0] == "R") == revoked}
        return names - {"edgefc broker"}

    def broker_hosts(self) -> list[str]:
        """Return the names and addresses in the broker's certificate, in the order given."""
        if not (path := self.folder / "broker.crt").exists():
            return []
        extensions = x509.load_pem_x509_certificate(path.read_bytes()).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return [str(name.value) for name in names]

    def _run(self, *arguments: str) -> None:
        if not shutil.which("openssl"):
            raise EdgefcError("this needs OpenSSL. Install it: sudo apt install openssl")
        self.folder.mkdir(0o700, exist_ok=True)
        with lock_folder(self.folder):
            command = ["bash", str(DEPLOY / "certificates.sh"), str(self.folder), *arguments]
            done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise EdgefcError(" ".join(done.stderr.split()).removeprefix("Error: "))
