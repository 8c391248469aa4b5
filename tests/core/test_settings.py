import msgspec
import pytest

from edgefc.core.errors import EdgefcError
from edgefc.core.settings import read_settings, read_toml

TEXT = '# Zählstelle\nname = "Süd"\n'
SAVED = {
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    **{repr(end): TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")},
    "no-break spaces": TEXT.replace(" ", "\N{NO-BREAK SPACE}").encode(),
    "an end-of-file mark": TEXT.encode() + b"\x1a",
    "a comment in another encoding": b"# caf\xe9\n" + TEXT.encode(),
}


class Cabinet(msgspec.Struct):
    source: list[dict[str, str]]


@pytest.mark.parametrize("way", SAVED)
def test_settings_read_the_same_however_they_were_saved(tmp_path, caplog, way):
    (path := tmp_path / "agent.toml").write_bytes(SAVED[way])
    assert read_toml(path) == {"name": "Süd"}
    assert ("Windows-1252" in caplog.text) == (way in ("cp1252", "a comment in another encoding"))


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ('[source]\nkind = "modbus"', r"write \[\[source\]\]"),
        ("[[source]]\nkind = “modbus”", "line 2.*straight quotes"),
        ('[[source]]\npath = "C:\\Users"', "line 2.*backslash"),
    ],
)
def test_a_common_slip_is_told_its_cure(tmp_path, text, cure):
    (path := tmp_path / "agent.toml").write_bytes(text.encode())
    with pytest.raises(EdgefcError, match=cure):
        read_settings(path, Cabinet)
