import gzip
import os
from pathlib import Path

import click
from click.testing import CliRunner

from edgefc.cli.office.convert import convert
from edgefc.cli.office.reading import reading_options
from tests.support.commands import edgefc
from tests.support.count_files import write

WIDE = "Zeit;=Süd;0970\n14.05.2024 09:00;1;2\n14.05.2024 09:15;3;-1\n"


def test_standard_input_becomes_tidy_utf8_whatever_the_locale(tmp_path):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with write(tmp_path, gzip.compress(WIDE.encode())).open("rb") as piped:
        done = edgefc("convert", "-", "--timezone", "Europe/Berlin", stdin=piped, env=ascii_only)
    assert done.stdout.splitlines() == [
        "timestamp,station,count,quality",
        "2024-05-14T07:00:00Z,0970,2,ok",
        "2024-05-14T07:00:00Z,'=Süd,1,ok",
        "2024-05-14T07:15:00Z,'=Süd,3,ok",
    ]
    warning, summary = done.stderr.splitlines()
    assert warning.startswith("Warning: standard input, line 3: negative values")
    assert summary.startswith("Read 3 count readings of 2 stations every 15min")


def test_a_missing_file_is_one_line(tmp_path):
    done = edgefc("convert", tmp_path / "gone.csv", "--timezone", "UTC", status=1)
    assert done.stderr.endswith("gone.csv: No such file or directory. Check the path.\n")
    assert done.stdout == ""


def test_flags_settle_a_layout(tmp_path):
    path = write(tmp_path, "when,a,b\n3/4/2016 0:30,1,2\n3/4/2016 1:00,3,4\n")
    flags = "--timezone UTC --day-first --column b --station X --stamps end --interval 1h"
    result = CliRunner().invoke(convert, [str(path), *flags.split()])
    assert result.stdout.splitlines()[1:] == ["2016-04-03T00:00:00Z,X,6,ok"]


def test_impute_fills_only_the_slots_without_a_reading(tmp_path):
    rows = [
        f"2024-05-{day:02}T{hour:02}:00:00Z,A,{100 + hour},ok"
        for day in range(1, 29)
        for hour in range(24)
    ]
    rows[300] = rows[300].replace("ok", "partial")
    gone = rows.pop(400)
    path = write(tmp_path, "\n".join(["timestamp,station,count,quality", *rows]))
    result = CliRunner().invoke(convert, [str(path), "--timezone", "UTC", "--impute"])
    written = result.stdout.splitlines()[1:]
    time, _, count, quality = written.pop(400).split(",")
    assert written == rows
    assert (time, quality) == (gone[:20], "imputed")
    assert abs(float(count) - 116) < 5


def test_the_manual_names_every_flag_that_settles_a_file():
    manual = (Path(__file__).parents[3] / "docs/files.md").read_text()
    command = click.command()(reading_options(lambda layout: None))
    flags = [flag for option in command.params for flag in option.opts + option.secondary_opts]
    assert len(flags) > 1
    assert [flag for flag in flags if f"`{flag}`" not in manual] == []
