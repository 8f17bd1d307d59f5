"""What only the author can say of a package: deposit.toml and data/manifest.csv."""

import glob
import tomllib
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from pathlib import Path

from rdlib._data.errors import RDError, suggest
from rdlib._workflow.sheets import read_csv

MANIFEST = "data/manifest.csv"


@dataclass(frozen=True)
class Description:
    title: str = ""
    authors: list[str] = field(default_factory=list)
    overview: str = ""
    right_to_use: bool = False
    right_to_redistribute: bool = False
    not_reproduced: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    independent: bool = False
    manuscript: str = ""
    allow: list[str] = field(default_factory=list)  # files that the search for leaks passes over

    def allows(self, file: str) -> bool:
        return any(Source(_tidy(str(pattern)), True).covers(file) for pattern in self.allow)


@dataclass(frozen=True)
class Source:
    file: str  # from the package's root; `*` stands for anything
    redistribute: bool
    source: str = ""
    citation: str = ""
    terms: str = ""
    access: str = ""

    def covers(self, file: str) -> bool:
        pattern, name = self.file.casefold(), file.casefold()
        return name == pattern or name.startswith(f"{pattern}/") or fnmatchcase(name, pattern)

    def files(self, root: Path) -> set[str]:
        """What this line names on disk, be it behind a link or outside the package."""
        found: set[str] = set()
        if not self.file:
            return found
        # Unlike Path.glob, this takes patterns that are absolute or start with "..".
        for name in (self.file, *glob.glob(self.file, root_dir=root, recursive=True)):  # noqa: PTH207
            inside = (path.relative_to(root / name) for path in (root / name).rglob("[!.]*"))
            found |= {Path(name, part).as_posix() for part in [Path(), *inside]}
        return {file for file in found if (root / file).is_file()}


def _tidy(pattern: str) -> str:
    return pattern.replace("\\", "/").removeprefix("./").rstrip("/")


def read_description(root: Path) -> Description:
    path = root / "deposit.toml"
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    except ValueError as error:
        raise RDError(f"{path} is not valid TOML in UTF-8: {error}") from None
    defaults = {each.name: getattr(Description(), each.name) for each in fields(Description)}
    for name, value in values.items():
        if name not in defaults:
            raise RDError(f"{path} has an unknown key {name!r}.{suggest(name, defaults)}")
        if type(value) is not type(defaults[name]):
            kind = {str: "text in quotes", bool: "true or false", list: "a list"}[
                type(defaults[name])
            ]
            raise RDError(f"In {path}, {name} must be {kind}.")
    if paper := values.get("manuscript"):
        if not (root / paper).is_file():
            raise RDError(f"{path} names the manuscript {paper}, but there is no such file.")
        if Path(paper).suffix.lower() in (".pdf", ".doc", ".odt"):
            raise RDError(f"The manuscript must be LaTeX, .docx or plain text, unlike {paper}.")
        values["manuscript"] = Path(paper).as_posix()
    return Description(**values)


def read_manifest(root: Path) -> list[Source]:
    path, sources = root / MANIFEST, []
    optional = ("source", "citation", "terms", "access")
    for place, row in read_csv(path, ("file", "redistribute"), optional) if path.exists() else []:
        answer, file = row.pop("redistribute").lower(), row.pop("file")
        if answer not in ("yes", "no"):
            raise RDError(f"{place}: redistribute must be yes or no.")
        sources.append(Source(_tidy(file), answer == "yes", **row))
    return sources


def yet_to_supply(root: Path, description: Description, sources: list[Source]) -> list[str]:
    wanted = [
        f"deposit.toml: {name}"
        for name in ("title", "authors", "overview", "right_to_use", "right_to_redistribute")
        if not getattr(description, name)
    ]
    for source in sources:
        needed = ("source", "citation", "terms", *["access"] * (not source.redistribute))
        if blank := [name for name in needed if not getattr(source, name)]:
            wanted.append(f"{MANIFEST}: {', '.join(blank)} for {source.file}")
    return wanted + ["LICENSE: a licence for your code"] * (not any(root.glob("LICENSE*")))
