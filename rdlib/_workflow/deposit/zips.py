"""Zip files whose bytes depend only on their content, and a wheel of the running rdlib."""

import base64
import hashlib
import io
import shutil
import zipfile
from collections.abc import Collection, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import IO

import rdlib
from rdlib._data.locations import shipped_folder
from rdlib._workflow.replication.inventory import package_files

Content = bytes | Path
_DATE = (1980, 1, 1, 0, 0, 0)


def write_zip(
    target: IO[bytes], members: Mapping[str, Content], folders: Sequence[str] = ()
) -> None:
    with zipfile.ZipFile(target, "w") as archive:
        for name in folders:
            entry = zipfile.ZipInfo(name, date_time=_DATE)
            entry.create_system, entry.external_attr = 3, 0o40755 << 16 | 0x10
            archive.writestr(entry, b"")
        for name, content in members.items():
            entry = zipfile.ZipInfo(name, date_time=_DATE)
            entry.compress_type, entry.create_system = zipfile.ZIP_DEFLATED, 3
            entry.external_attr = 0o100644 << 16
            if isinstance(content, bytes):
                archive.writestr(entry, content)
            else:
                entry.file_size = content.stat().st_size  # lets zipfile choose its 64-bit form
                with content.open("rb") as source, archive.open(entry, "w") as sink:
                    shutil.copyfileobj(source, sink)


def own_wheel(withheld: Collection[Path] = ()) -> tuple[str, bytes]:
    """The wheel's name and bytes. It is packed from the installed files, so it needs no network."""
    code, shipped = Path(rdlib.__file__).resolve().parent, shipped_folder()
    paths = {f"rdlib/{f}": code / f for f in package_files(code) if not f.startswith("_shipped/")}
    for folder in ("data", "notebooks"):
        paths |= {
            f"rdlib/_shipped/{folder}/{f}": shipped / folder / f
            for f in package_files(shipped / folder)
        }
    members = {name: path.read_bytes() for name, path in paths.items() if path not in withheld}
    installed, stem = metadata.distribution("rd-replication"), f"rd_replication-{rdlib.__version__}"
    for name in ("METADATA", "entry_points.txt", "licenses/LICENSE"):
        members[f"{stem}.dist-info/{name}"] = (installed.read_text(name) or "").encode()
    members[f"{stem}.dist-info/WHEEL"] = (
        b"Wheel-Version: 1.0\nGenerator: rdlib\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    )
    record = ""
    for name, content in members.items():
        code_of = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
        record += f'"{name}",sha256={code_of},{len(content)}\n'
    members[f"{stem}.dist-info/RECORD"] = f"{record}{stem}.dist-info/RECORD,,\n".encode()
    write_zip(wheel := io.BytesIO(), members)
    return f"{stem}-py3-none-any.whl", wheel.getvalue()
