"""Fetch the exact data files that no package carries, and that rdlib may not ship."""

import http.client
import re
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from rdlib._data.errors import RDError
from rdlib._data.files import replacing
from rdlib._workflow.replication.inventory import digest
from rdlib._workflow.sheets import read_csv

_CHUNK = 1 << 20


@dataclass(frozen=True)
class Source:
    file: str
    sha256: str
    url: str


def read_sources(root: Path) -> list[Source]:
    path = root / "data" / "external.csv"
    if not path.exists():
        raise RDError(f"This package lists no outside data: there is no {path}.")
    sources = []
    for place, row in read_csv(path, ("file", "sha256", "url")):
        if not re.fullmatch(r"\w[\w.-]*", row["file"]) or not re.match("https?://", row["url"]):
            raise RDError(f"{place}: file must be a plain name, and url an http(s) address.")
        sources.append(Source(**row))
    return sources


def _passes(path: Path, source: Source) -> bool:
    return digest(path) == source.sha256


def check_folder(folder: Path, sources: list[Source]) -> None:
    for source in sources:
        path = folder / source.file
        if not path.is_file():
            raise RDError(f"{folder} has no {source.file}. It comes from {source.url}")
        if not _passes(path, source):
            raise RDError(f"{path} fails its checksum, so it is not the file at {source.url}")


def download(source: Source, folder: Path, timeout: float = 60) -> None:
    """Put the file in `folder` only once it is whole and has passed its checksum."""
    target = folder / source.file
    if target.is_file() and _passes(target, source):
        return
    remedy = "Try again, or fetch it yourself and use `make external FROM=FOLDER` (or --from)."
    with replacing(target) as partial:
        try:
            with (
                urllib.request.urlopen(source.url, timeout=timeout) as response,
                partial.open("wb") as file,
            ):
                while chunk := response.read(_CHUNK):
                    file.write(chunk)
        except (OSError, http.client.HTTPException) as error:
            if isinstance(error, urllib.error.HTTPError):
                error.close()
            raise RDError(f"Could not download {source.url}: {error}. {remedy}") from None
        if not _passes(partial, source):
            raise RDError(f"The download of {source.url} fails its checksum. {remedy}")
