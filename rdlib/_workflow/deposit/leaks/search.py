"""Look through the files of a deposit for anything secret."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from rdlib._data.errors import RDError
from rdlib._workflow.deposit.leaks.lines import Line, Passage
from rdlib._workflow.deposit.leaks.passages import PICTURES, is_archive, passages_of
from rdlib._workflow.deposit.leaks.secrets import Secrets
from rdlib._workflow.deposit.leaks.tables import members_of
from rdlib._workflow.replication import inventory

_PLACES_SHOWN = 3  # for each file
_DEEPEST = 3  # archives within archives


@dataclass
class Findings:
    leaks: dict[str, list[str]] = field(default_factory=dict)  # by file: a line for each place
    unread: list[str] = field(default_factory=list)


def search(files: Mapping[str, Path], secrets: Secrets) -> Findings:
    findings = Findings()
    for name, path in files.items() if secrets.digests else ():
        places = _in_file(name, path, secrets, findings.unread, depth=0)
        if shown := [place for place, _ in zip(places, range(_PLACES_SHOWN), strict=False)]:
            findings.leaks[name] = shown
    return findings


def _in_file(
    name: str, path: Path, secrets: Secrets, unread: list[str], depth: int
) -> Iterator[str]:
    if original := secrets.digests.get(inventory.digest(path)):
        yield f"{name} is a copy of {original}"
        return
    yield from _in_passages(name, iter([Passage("in its name", [Line(name)])]), secrets)
    if path.suffix.lower() in PICTURES or not secrets.tables:
        return
    try:
        if is_archive(path) and depth < _DEEPEST:
            for inner, member in members_of(path):
                yield from _in_file(f"{name}: {inner}", member, secrets, unread, depth + 1)
        else:
            yield from _in_passages(name, passages_of(path), secrets)
    except RDError:
        unread.append(name)


def _in_passages(name: str, passages: Iterator[Passage], secrets: Secrets) -> Iterator[str]:
    reported = set()
    for passage in passages:
        for secret in secrets.tables:
            if passage.place not in reported and (shown := secret.shown_in(passage)):
                reported.add(passage.place)
                yield f"{', '.join(filter(None, (name, passage.place)))}: {shown}"
