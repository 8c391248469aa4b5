import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from edgefc.core.errors import EdgefcError
from edgefc.forecast.bundles.keys import generate_keys, read_signing_key, read_trusted_key


def test_a_public_key_may_have_a_note_and_the_line_ends_of_windows(tmp_path):
    private, public = generate_keys(tmp_path)
    public.write_bytes(b"The center's key\r\n" + public.read_bytes().replace(b"\n", b"\r\n"))
    assert read_trusted_key(public) == read_signing_key(private).public_key()


def test_nothing_else_passes_for_a_public_key(tmp_path):
    private, public = generate_keys(tmp_path)
    other_kind = X25519PrivateKey.generate().public_key()
    for content in (
        private.read_bytes(),
        public.read_bytes()[:60],
        other_kind.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo),
    ):
        public.write_bytes(content)
        with pytest.raises(EdgefcError, match="not a public key"):
            read_trusted_key(public)
