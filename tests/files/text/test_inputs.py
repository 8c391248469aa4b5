import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest

from edgefc.core.errors import EdgefcError
from edgefc.files.text import decoding, inputs
from tests.support.count_files import brief, read

TEXT = "time,station,count\n2024-05-14 07:00,Süd,1\n2024-05-14 07:15,Süd,2\n"
READINGS = ["07:00 Süd 1", "07:15 Süd 2"]


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def tarred(member):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        (entry := tarfile.TarInfo("a.csv")).size = len(member)
        archive.addfile(entry, io.BytesIO(member))
    return content.getvalue()


SAVED = {
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{repr(end): TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    **{repr(mark): TEXT.replace(",", mark) for mark in (";", "\t", "|", ", ", " ; ")},
    "quoted": '"' + TEXT.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "comments": "# exported, by hand\n" + TEXT + "# end\n",
    "a note of two lines": TEXT.replace("count", "count,note").replace(",1\n", ',1,"wet,\nroad"\n'),
    "an inch mark": TEXT.replace("count", "count,note").replace(",1\n", ',1,2" of snow\n'),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "tar": tarred(TEXT.encode()),
    "zip": zipped(
        {"a/b.csv.gz": gzip.compress(TEXT.encode()), "__MACOSX/._b": "x", "c.pdf": "%PDF"}
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, way):
    assert brief(read(tmp_path, SAVED[way])) == READINGS


def test_the_header_tells_the_code_page(tmp_path):
    text = TEXT.replace("time,station,count", "Время,Пункт,Количество").replace("Süd", "Юг")
    counts = read(tmp_path, text.encode("cp1251"))
    assert brief(counts)[0] == "07:00 Юг 1"
    assert "--encoding" in counts.warnings[0]


def test_a_stray_byte_spoils_nothing_else_in_its_line(tmp_path):
    counts = read(tmp_path, TEXT.encode().replace(b",1\n", b",1,caf\xe9\n"))
    assert brief(counts) == READINGS


def test_a_stated_encoding_is_used(tmp_path):
    counts = read(tmp_path, TEXT.replace("Süd", "Łódź").encode("cp1250"), encoding="cp1250")
    assert (brief(counts)[0], counts.warnings) == ("07:00 Łódź 1", [])


def test_lines_are_counted_across_blocks_and_quoted_line_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK", 100)
    rows = [f'2024-05-14 07:{n:02},{"x" if n == 20 else n},"a\nb"\n' for n in range(30)]
    counts = read(tmp_path, "time,count,note\n" + "".join(rows))
    assert len(counts.frame) == 29
    assert "line 42:" in counts.warnings[0]


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lambda content: gzip.compress(content) + gzip.compress(b"\n"),
        lambda content: zipped({"a.csv": content}),
        lambda content: zipped({"xl/workbook.xml": content}),
        lambda content: zipped(
            {f"{n}.gz": gzip.compress(TEXT.encode() + content[:400_000]) for n in range(4)}
        ),
    ],
    ids=["gzip", "bzip2", "gzip that understates", "zip", "workbook", "many small members"],
)
def test_an_archive_past_the_limit_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(inputs, "MAX_UNPACKED", 2**20)
    with pytest.raises(EdgefcError, match="unpacks to more than the limit"):
        read(tmp_path, pack(b" " * 2**21))


@pytest.mark.parametrize("way", ["gzip", "zip", "xz"])
def test_an_archive_cut_short_is_refused(tmp_path, way):
    with pytest.raises(EdgefcError, match="cannot unpack"):
        read(tmp_path, SAVED[way][:-30])
