"""Unpack a zip that someone else made, once its paths and sizes have been checked."""

import os
import time
import zipfile
import zlib
from pathlib import Path, PureWindowsPath

from rdlib._data.errors import RDError

LARGEST_FILE = 100 * 10**6
_LARGEST_TOTAL, _MOST_FILES = 2 * 10**9, 50_000


def unpack(archive: Path, folder: Path, largest_total: int = _LARGEST_TOTAL) -> None:
    """Only plain files are written, so a link in the zip leads nowhere."""
    try:
        with zipfile.ZipFile(archive) as opened:
            entries = [entry for entry in opened.infolist() if not entry.is_dir()]
            _check(archive.name, entries, largest_total)
            folder.mkdir(parents=True, exist_ok=True)
            for entry in entries:
                target = folder.joinpath(*PureWindowsPath(entry.filename).parts)
                while target.exists():  # a zip may hold one name twice
                    target = target.with_stem(f"{target.stem} (again)")
                target.parent.mkdir(parents=True, exist_ok=True)
                with opened.open(entry) as source:
                    target.write_bytes(source.read(entry.file_size))
                os.utime(target, (moment := time.mktime((*entry.date_time, 0, 0, -1)), moment))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise RDError(f"{archive.name} cannot be unpacked: {error}") from None


def _check(name: str, entries: list[zipfile.ZipInfo], largest_total: int) -> None:
    for entry in entries:
        path = PureWindowsPath(entry.filename)  # which takes both kinds of slash
        if path.anchor or ".." in path.parts or not path.parts:
            raise RDError(
                f"{name} is not unpacked, since the path {entry.filename!r} leads outside it."
            )
        if entry.file_size > LARGEST_FILE:
            raise RDError(
                f"{name} is not unpacked, since {entry.filename!r} is too large: "
                f"{entry.file_size / 1e6:,.0f} MB. If you trust it, unpack it yourself."
            )
    total = sum(entry.file_size for entry in entries)
    if total > largest_total or len(entries) > _MOST_FILES:
        raise RDError(
            f"{name} is not unpacked, since it is too large: {len(entries):,} files of "
            f"{total / 1e6:,.0f} MB. If you trust it, unpack it yourself."
        )
