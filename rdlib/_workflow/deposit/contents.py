"""Which of a package's files go into its deposit."""

import difflib
import json
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from rdlib._data.errors import RDError
from rdlib._workflow.replication import inventory
from rdlib._workflow.replication.description import MANIFEST, Source

# Anything else may be data, and gets in only if the manifest allows it.
_CODE = {
    *inventory.CODE,
    *(".md", ".tex", ".bib", ".sty", ".cls", ".bst", ".cff", ".toml", ".lock", ".yml", ".yaml"),
}
_OWN_FILES = ("notebooks/exhibits.csv", MANIFEST, "data/external.csv", "data/SHA256SUMS")
_OWN_FOLDERS = ("data/published/", "figures/", "tables/", "wheels/")
_LIBRARY_FOLDERS = ("rdlib/", "tests/reference/", "benchmarks/")  # in rdlib's own checkout
_OWN_NAMES = ("Makefile", "LICENSE", "COPYING")


@dataclass
class Contents:
    included: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)  # marked as not redistributable
    derived: list[str] = field(default_factory=list)  # made by the notebooks, and not let in
    unlisted: list[str] = field(default_factory=list)  # neither code nor in the manifest


def sort_files(
    root: Path, sources: Sequence[Source], made: Collection[str], manuscript: str, out: Path
) -> Contents:
    contents = Contents()
    folders = _OWN_FOLDERS + _LIBRARY_FOLDERS * (root / "rdlib" / "__init__.py").exists()
    # Withheld and derived files may lie behind a link, or outside the package.
    elsewhere = {file for each in sources if not each.redistribute for file in each.files(root)}
    for file in dict.fromkeys([*inventory.package_files(root), *sorted({*elsewhere, *made})]):
        path, covering = PurePosixPath(file), [each for each in sources if each.covers(file)]
        if root / file == out or file.startswith("wheels/rd_replication-") or file == "SHA256SUMS":
            continue
        known = file in (*_OWN_FILES, manuscript) or file.startswith(folders)
        known = known or path.name.startswith(_OWN_NAMES) or path.suffix.lower() in _CODE
        if file in elsewhere or not all(each.redistribute for each in covering):  # "no" wins
            (contents.derived if file in made else contents.withheld).append(file)
        elif file in made and not covering:
            contents.derived.append(file)
        elif covering or (known and not (root / file).is_symlink()):
            contents.included.append(file)
        elif file.startswith("data/"):
            raise RDError(f"{file} is not in {MANIFEST}. Add it, saying whether it may be shared.")
        else:
            contents.unlisted.append(file)
    present = [*contents.included, *contents.withheld, *contents.derived]
    for source in sources:
        if source.redistribute and not any(map(source.covers, present)):
            raise RDError(f"{MANIFEST} lists {source.file}, but the package has no such file.")
        if not any(map(source.covers, present)):  # a slip in the line would let the real file in
            listed = {each.file for each in sources}
            swept = [
                f
                for f in contents.included
                if f not in listed and any(s.covers(f) for s in sources)
            ]
            if near := difflib.get_close_matches(source.file, swept, n=1, cutoff=0.85):
                raise RDError(
                    f"{MANIFEST} withholds {source.file}, which is not here, and lets in "
                    f"{near[0]}. Mend that line, or else give the second a line of its own."
                )
    return contents


def empty_folders(root: Path, contents: Contents) -> list[str]:
    """Those that the notebooks read from or write to, and that would otherwise be lost."""
    folders = {PurePosixPath(file).parent for file in [*contents.withheld, *contents.derived]}
    for folder, children, files in os.walk(root / "data"):
        children[:] = [name for name in children if not name.startswith(".")]
        if not children and all(name.startswith(".") for name in files):
            folders.add(PurePosixPath(Path(folder).relative_to(root).as_posix()))
    kept = {parent for file in contents.included for parent in PurePosixPath(file).parents}
    inside = (f for f in folders - kept if not f.is_absolute() and ".." not in f.parts)
    return sorted(f"{folder}/" for folder in inside)


def without_outputs(path: Path) -> bytes:
    """A notebook's sources alone."""
    try:
        notebook = json.loads(path.read_bytes())
        notebook.get("metadata", {}).pop("widgets", None)
        for cell in notebook["cells"]:
            if cell["cell_type"] == "code":
                cell |= {"outputs": [], "execution_count": None}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RDError(f"{path} cannot be read as a notebook. Mend it or move it.") from None
    return (json.dumps(notebook, indent=1, ensure_ascii=False) + "\n").encode()
