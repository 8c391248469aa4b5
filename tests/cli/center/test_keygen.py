import stat

from edgefc.forecast.bundles.keys import read_signing_key, read_trusted_key
from tests.support.commands import edgefc


def test_it_writes_a_private_pair_and_never_replaces_it(tmp_path):
    folder = tmp_path / "new" / "keys"
    edgefc("keygen", folder)
    assert stat.S_IMODE((folder / "center.key").stat().st_mode) == 0o600
    trusted = read_trusted_key(folder / "center.pub")
    assert "exists" in edgefc("keygen", folder, status=1).stderr
    assert read_signing_key(folder / "center.key").public_key() == trusted
