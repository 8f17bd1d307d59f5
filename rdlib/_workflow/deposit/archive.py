"""`rdlib archive`: the deposit that a journal's data editor asks for."""

import hashlib
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from rdlib._data.errors import RDError
from rdlib._data.files import replacing
from rdlib._workflow.deposit.readme import render_readme
from rdlib._workflow.deposit.zips import Content, own_wheel, write_zip
from rdlib._workflow.replication import inventory
from rdlib._workflow.replication.derived import Derived
from rdlib._workflow.replication.description import (
    MANIFEST,
    Source,
    read_description,
    read_manifest,
    yet_to_supply,
)
from rdlib._workflow.replication.manuscript import Manuscript
from rdlib._workflow.replication.package import Package

# Anything else may be data, and gets in only if the manifest allows it.
_CODE = {
    *(".py", ".ipynb", ".r", ".do", ".jl", ".sh", ".j2", ".mplstyle", ".typed"),
    *(".md", ".tex", ".bib", ".cff", ".toml", ".lock", ".yml", ".yaml"),
}
_OWN_FILES = ("notebooks/exhibits.csv", MANIFEST, "data/external.csv", "data/SHA256SUMS")
_OWN_FOLDERS = ("data/published/", "figures/", "tables/", "wheels/")
_LIBRARY_FOLDERS = ("rdlib/", "tests/reference/", "benchmarks/")  # in rdlib's own checkout
_OWN_NAMES = ("Makefile", "LICENSE", "COPYING")


@dataclass(frozen=True)
class Deposit:
    path: Path
    n_files: int
    withheld: list[str]  # marked as not redistributable
    unlisted: list[str]  # neither code nor in the manifest
    to_supply: list[str]


def make_archive(package: Package, out: Path | None) -> Deposit:
    root = package.root
    if package.shipped:
        raise RDError("This folder is in no replication package. Start one with `rdlib new`.")
    out = (out or root / "dist" / "replication.zip").resolve()
    _check_destination(out)
    description, sources = read_description(root), read_manifest(root)
    made = Derived(root, sources).files
    included, withheld, unlisted = _sort_files(root, sources, made, out)
    record = _current_record(root, sources, included)
    if description.manuscript:
        _check_manuscript(package, description.manuscript)
    members: dict[str, Content] = {file: root / file for file in included}
    members |= {file: root / file for file in record["outputs"] if file.startswith("build/")}
    if "README.md" in members:
        members["README-project.md"] = members.pop("README.md")
    name, wheel = own_wheel({root / file for file in withheld})
    members[f"wheels/{name}"] = wheel
    to_supply = yet_to_supply(root, description, sources)
    members["README.md"] = render_readme(
        package, description, sources, record, sorted(members)
    ).encode()
    members = dict(sorted(members.items()))
    members["SHA256SUMS"] = "".join(
        f"{inventory.digest(c) if isinstance(c, Path) else hashlib.sha256(c).hexdigest()}  {file}\n"
        for file, c in members.items()
    ).encode()
    with replacing(out) as partial, partial.open("wb") as file:
        write_zip(file, members)
    return Deposit(out, len(members), withheld, unlisted, to_supply)


def _check_destination(out: Path) -> None:
    if out.suffix != ".zip":
        raise RDError(f"--out must end in .zip, unlike {out.name}.")
    if out.exists() and not (zipfile.is_zipfile(out) and zipfile.Path(out, "SHA256SUMS").exists()):
        raise RDError(f"{out} exists and is not an earlier deposit. Choose another --out.")


def _current_record(root: Path, sources: list[Source], included: list[str]) -> dict[str, Any]:
    """The record of the last run, if nothing has changed since."""
    record, remedy = inventory.read_record(root), "Run `make` (or `rdlib replicate`) first."
    if lacking := record.get("lacking"):
        raise RDError(
            f"The last run lacked {', '.join(lacking)}, so it is incomplete and cannot be "
            "deposited. Put that in place, and run `make` again."
        )
    if "derived" not in record:
        raise RDError(
            f"There is no complete, successful run without a mismatch to deposit. {remedy}"
        )
    made = Derived(root, sources).files
    now = {
        "inputs": inventory.digests(root, inventory.input_files(root, sources, but=made)),
        "outputs": {
            f: inventory.digest(root / f) for f in record["outputs"] if (root / f).exists()
        },
        "versions": inventory.versions(),
    }
    changed = {name for part in now for name, _ in now[part].items() ^ record[part].items()}
    shared = inventory.digests(root, made.intersection(included))
    changed |= {file for file, digest in shared.items() if record["derived"].get(file) != digest}
    if changed:
        listed = ", ".join(sorted(changed)[:5]) + ", ..." * (len(changed) > 5)
        raise RDError(
            f"The outputs are stale, since these changed after the last run: {listed}. {remedy}"
        )
    return record


def _check_manuscript(package: Package, name: str) -> None:
    """Editing it needs no new run, so its numbers are checked again here."""
    manuscript = Manuscript(package.root, name)
    for entry in (entry for notebook in package.notebooks() for entry in notebook.printed):
        if fault := manuscript.fault(entry.printed):
            raise RDError(f"{', '.join(entry.key)}: {fault}")


def _sort_files(
    root: Path, sources: list[Source], made: set[str], out: Path
) -> tuple[list[str], list[str], list[str]]:
    """The files that go in, those withheld, and those left out because they might be data."""
    included, withheld, unlisted = [], [], []
    folders = _OWN_FOLDERS + _LIBRARY_FOLDERS * (root / "rdlib" / "__init__.py").exists()
    for file in inventory.package_files(root):
        path, covering = PurePosixPath(file), [each for each in sources if each.covers(file)]
        if root / file == out or file.startswith("wheels/rd_replication-") or file == "SHA256SUMS":
            continue
        known = file in _OWN_FILES or file.startswith(folders) or path.name.startswith(_OWN_NAMES)
        if not all(each.redistribute for each in covering):  # of two lines that disagree, "no" wins
            withheld.append(file)
        elif file in made and not covering:
            unlisted.append(file)
        elif covering or (
            not (root / file).is_symlink() and (known or path.suffix.lower() in _CODE)
        ):
            included.append(file)
        elif file.startswith("data/"):
            raise RDError(f"{file} is not in {MANIFEST}. Add it, saying whether it may be shared.")
        else:
            unlisted.append(file)
    for source in sources:
        if source.redistribute and not any(map(source.covers, [*included, *withheld])):
            raise RDError(f"{MANIFEST} lists {source.file}, but the package has no such file.")
    return included, withheld, unlisted
