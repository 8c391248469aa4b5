"""The whole state folder as one tar file, taken while the center runs."""

import os
import re
import shutil
import tarfile
import tempfile
import time
from pathlib import Path
from typing import BinaryIO

from edgefc.center.database import FILE_NAME, Database, exclusive
from edgefc.core.daemon import lock_folder
from edgefc.core.durable import make_folder, move_file, replacing
from edgefc.core.errors import EdgefcError

MEMBER = re.compile(rf"{re.escape(FILE_NAME)}|archive/[0-9-]{{10}}\.parquet|models/[0-9]+\.\w+")
LAST_MEMBER = "complete"  # a tar file that is cut between two members reads like a whole one
PARTS = ("archive", "models", f"{FILE_NAME}-wal", f"{FILE_NAME}-shm", FILE_NAME)


def back_up(folder: Path, target: Path) -> None:
    """Write the state folder to one tar file.

    The database goes first, so a reading that is filed meanwhile is in it twice, not never.
    """
    if not (folder / FILE_NAME).exists():
        raise EdgefcError(f"{folder} holds no archive to back up. Check state_dir.")
    with (
        Database(folder) as database,
        tempfile.TemporaryDirectory(prefix=".backup-", dir=folder) as scratch,
        replacing(target) as file,
        tarfile.open(fileobj=file, mode="w") as tar,
    ):
        with exclusive(folder, "models"):
            database.execute("VACUUM INTO ?", str(snapshot := Path(scratch, FILE_NAME)))
            _add(tar, snapshot, FILE_NAME)
            _add_folder(tar, folder, "models")
        _add_folder(tar, folder, "archive")
        tar.addfile(tarfile.TarInfo(LAST_MEMBER))


def restore(source: BinaryIO, state_dir: Path) -> Path | None:
    """Put a backup in place.

    Returns the folder that what was there has been moved to. Nothing is deleted.
    """
    with (
        lock_folder(state_dir),
        tempfile.TemporaryDirectory(prefix=".restore-", dir=state_dir) as scratch,
    ):
        _unpack(source, Path(scratch))
        aside = None
        if old := [state_dir / name for name in PARTS if (state_dir / name).exists()]:
            stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            aside = Path(tempfile.mkdtemp(prefix=f"before-restore-{stamp}-", dir=state_dir))
            for path in old:
                move_file(path, aside / path.name)
        for name in PARTS:
            if Path(scratch, name).exists():
                move_file(Path(scratch, name), state_dir / name)
    return aside


def _add_folder(tar: tarfile.TarFile, state_dir: Path, part: str) -> None:
    for path in sorted(state_dir.glob(f"{part}/*")):
        if MEMBER.fullmatch(name := f"{part}/{path.name}"):
            _add(tar, path, name)


def _add(tar: tarfile.TarFile, path: Path, name: str) -> None:
    with path.open("rb") as file:  # sized once it is open, since the name may pass to a newer file
        member, stat = tarfile.TarInfo(name), os.fstat(file.fileno())
        member.size, member.mtime = stat.st_size, int(stat.st_mtime)
        tar.addfile(member, file)


def _unpack(source: BinaryIO, folder: Path) -> None:
    fault = EdgefcError(
        f"{source.name} is not a whole backup. Use a file that `edgefc center backup` wrote."
    )
    try:
        with tarfile.open(fileobj=source) as tar:
            if not {FILE_NAME, LAST_MEMBER} <= set(tar.getnames()):
                raise fault
            for member in tar:
                if member.isfile() and MEMBER.fullmatch(member.name):
                    _extract(tar, member, folder / member.name)
        with Database(folder) as database:  # which refuses a newer format
            if database.value("PRAGMA quick_check") != "ok":
                raise fault
    except (tarfile.TarError, EOFError):
        raise fault from None
    except EdgefcError as error:
        raise EdgefcError(str(error).replace(str(folder / FILE_NAME), source.name)) from None


def _extract(tar: tarfile.TarFile, member: tarfile.TarInfo, path: Path) -> None:
    make_folder(path.parent)
    if content := tar.extractfile(member):
        with replacing(path) as file:
            shutil.copyfileobj(content, file)
