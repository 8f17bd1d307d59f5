"""`rdlib archive`: the deposit that a journal's data editor asks for."""

import hashlib
import tempfile
import zipfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdlib._data.errors import RDError
from rdlib._data.files import replacing
from rdlib._workflow.deposit.contents import Contents, empty_folders, sort_files, without_outputs
from rdlib._workflow.deposit.imports import check_imports
from rdlib._workflow.deposit.leaks.search import search
from rdlib._workflow.deposit.leaks.secrets import Secrets
from rdlib._workflow.deposit.readme import render_readme
from rdlib._workflow.deposit.zips import Content, own_wheel, write_zip
from rdlib._workflow.replication import derived, inventory, withheld
from rdlib._workflow.replication.description import (
    Description,
    Source,
    read_description,
    read_manifest,
    yet_to_supply,
)
from rdlib._workflow.replication.manuscript import Manuscript
from rdlib._workflow.replication.package import Package

_RUN_FIRST = "Run `make` (or `rdlib replicate`) first."


@dataclass(frozen=True)
class Deposit:
    path: Path
    files: list[str]
    contents: Contents
    unsearched: list[str]  # where the search for leaks fell short
    to_supply: list[str]


def make_archive(package: Package, out: Path | None) -> Deposit:
    root = package.root
    out = (out or root / "dist" / "replication.zip").resolve()
    _check_destination(out)
    description, sources = read_description(root), read_manifest(root)
    record, made = _last_run(root), derived.Derived(root, sources)
    contents = sort_files(root, sources, made.files, description.manuscript, out)
    built = [file for file in record["outputs"] if file.startswith("build/")]
    paths = {file: root / file for file in [*contents.included, *built] if (root / file).exists()}

    secrets = _secrets(root, sources, contents, made.files)
    unsearched = [*secrets.notes, *_check_leaks(paths, secrets, description)]
    unsearched += [
        f"{each.file}: it is not here" for each in withheld.absent_sources(root, sources)
    ]
    _check_current(root, record, sources, made.files, contents.included)
    _check_exhibits(contents.included, record, sources, description)
    if description.manuscript:
        _check_manuscript(package, description.manuscript)
    to_supply = yet_to_supply(root, description, sources)
    to_supply += check_imports(package, contents.included, record["modules"])

    members: dict[str, Content] = dict(paths)
    members |= {f: without_outputs(root / f) for f in contents.included if f.endswith(".ipynb")}
    if "README.md" in members:
        members["README-project.md"] = members.pop("README.md")
    if (root / derived.MARKER).exists():
        lists = (each.intersection(members) for each in (made.files, made.given))
        members[derived.MARKER] = derived.marker_text(*lists).encode()
    name, wheel = own_wheel({root / file for file in contents.withheld})
    members[f"wheels/{name}"] = wheel
    readme = render_readme(package, description, sources, record, sorted(members)).encode()
    folders = empty_folders(root, contents)
    with tempfile.TemporaryDirectory() as folder:  # it quotes the manifest and deposit.toml
        Path(folder, "README.md").write_bytes(readme + "\n\n".join(["", *folders]).encode())
        _check_leaks({"README.md": Path(folder, "README.md")}, secrets, description)
    members = dict(sorted((members | {"README.md": readme}).items()))
    members["SHA256SUMS"] = "".join(
        f"{inventory.digest(c) if isinstance(c, Path) else hashlib.sha256(c).hexdigest()}  {file}\n"
        for file, c in members.items()
    ).encode()
    with replacing(out) as partial, partial.open("wb") as file:
        write_zip(file, members, folders)
    return Deposit(out, list(members), contents, unsearched, to_supply)


def _check_destination(out: Path) -> None:
    if out.suffix != ".zip":
        raise RDError(f"--out must end in .zip, unlike {out.name}.")
    if out.exists() and not (zipfile.is_zipfile(out) and zipfile.Path(out, "SHA256SUMS").exists()):
        raise RDError(f"{out} exists and is not an earlier deposit. Choose another --out.")


def _last_run(root: Path) -> dict[str, Any]:
    record = inventory.read_record(root)
    if lacking := record.get("lacking"):
        raise RDError(
            f"The last run lacked {', '.join(lacking)}, so it is incomplete and cannot be "
            "deposited. Put that in place, and run `make` again."
        )
    if "derived" not in record:
        raise RDError(
            f"There is no complete, successful run without a mismatch to deposit. {_RUN_FIRST}"
        )
    return record


def _secrets(
    root: Path, sources: Sequence[Source], contents: Contents, made: Collection[str]
) -> Secrets:
    # What `rdlib external` fetches is open to anyone, although it may not be passed on.
    fetches = (root / "data" / "external.csv").exists()
    private = [f for f in contents.withheld if not (fetches and f.startswith("external/"))]
    shared = [f for f in contents.included if f not in made and any(s.covers(f) for s in sources)]
    # A derived file that the manifest withholds is secret in its own right, if nothing else is.
    marked = [f for f in contents.derived if any(each.covers(f) for each in sources)]
    if marked and not private:
        private = marked
    return Secrets(root, private, [f for f in contents.derived if f not in private], shared)


def _check_leaks(
    paths: Mapping[str, Path], secrets: Secrets, description: Description
) -> list[str]:
    """Returns a line on each file that was not searched."""
    allowed = [file for file in paths if description.allows(file)]
    findings = search({f: path for f, path in paths.items() if f not in allowed}, secrets)
    if findings.leaks:
        places = "\n  ".join(place for each in findings.leaks.values() for place in each)
        listed = ", ".join(f'"{file}"' for file in list(findings.leaks)[:2])
        raise RDError(
            f"Withheld data would be in the deposit, so none was written:\n  {places}\n"
            "Remove them. For build/, stop the notebook showing them and run `make`; in "
            "notebooks/, clear the saved outputs. If a file may be published as it is, name it in "
            f"deposit.toml, as in: allow = [{listed}]"
        )
    return [
        *(f"{file}: deposit.toml allows it" for file in allowed if secrets.digests),
        *(f"{file}: it cannot be read" for file in findings.unread),
    ]


def _check_current(
    root: Path,
    record: dict[str, Any],
    sources: Sequence[Source],
    made: set[str],
    included: Sequence[str],
) -> None:
    """Nothing may have changed since the run, but for derived files that stay behind."""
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
            f"The outputs are stale, since these changed after the last run: {listed}. {_RUN_FIRST}"
        )


def _check_exhibits(
    included: Sequence[str],
    record: dict[str, Any],
    sources: Sequence[Source],
    description: Description,
) -> None:
    strays = [
        file
        for file in included
        if file.partition("/")[0] in inventory.OUTPUT_FOLDERS
        and file not in record["outputs"]
        and not (description.allows(file) or any(each.covers(file) for each in sources))
    ]
    if strays:
        raise RDError(
            f"The last run did not write {', '.join(strays)}. Move or delete each, or hand it over "
            "with exhibits.text, exhibits.table or exhibits.figure."
        )


def _check_manuscript(package: Package, name: str) -> None:
    """Editing it needs no new run, so its numbers are checked again here."""
    manuscript = Manuscript(package.root, name)
    for entry in (entry for notebook in package.notebooks() for entry in notebook.printed):
        if fault := manuscript.fault(entry.printed):
            raise RDError(f"{', '.join(entry.key)}: {fault}")
