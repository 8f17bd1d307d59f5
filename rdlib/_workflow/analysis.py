"""`rdlib analyze`: write the user's notebook, run it, and put the report in place."""

import itertools
import os
import re
import tempfile
from pathlib import Path
from typing import Any

from rdlib._data.errors import RDError
from rdlib._workflow.own_notebook import as_text, run_here, with_settings
from rdlib._workflow.replication.collecting import VERDICTS, exhibit_files
from rdlib._workflow.replication.package import Package

_LISTING = "build/files.txt"  # what the analysis in a folder wrote


def default_folder(file: Path) -> Path:
    """A folder that does not exist yet."""
    stem = f"{file.name.lstrip('.').partition('.')[0]}-rd"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(Path(name) for name in names if not Path(name).exists())


def analyze(parameters: dict[str, Any], out: Path, timeout: int) -> Path | None:
    """Write the report. Returns the folder to which any earlier results were moved."""
    out = out.resolve()
    around = Package.around(out)
    if (out / VERDICTS).exists() or (around.root == out and not around.shipped):
        raise RDError(f"{out} holds a replication package's exhibits. Choose another --out.")
    data_file = Path(parameters["data_file"])
    notebook = with_settings(parameters | {"data_file": _from(out / "build", data_file)})
    out.parent.mkdir(parents=True, exist_ok=True)
    # Beside the destination, so that files are moved and never half copied.
    with tempfile.TemporaryDirectory(
        prefix=".staging-", dir=out if out.is_dir() else out.parent
    ) as staging:
        folder = Path(staging)
        report = run_here(notebook, data_file, folder, timeout)
        for name, text in (("own_data.ipynb", as_text(notebook)), ("index.html", _page(report))):
            (folder / name).write_text(text, encoding="utf-8", newline="\n")
        moves = {file: file for file in exhibit_files(folder)}
        moves |= {f"build/{name}": name for name in ("own_data.ipynb", "index.html", "files.txt")}
        (folder / "files.txt").write_text("\n".join(moves) + "\n", encoding="utf-8")
        earlier = _set_aside(out, list(moves), data_file)
        for target, source in moves.items():
            (out / target).parent.mkdir(parents=True, exist_ok=True)
            (folder / source).replace(out / target)
    return earlier


def _from(folder: Path, file: Path) -> str:
    """A relative path, so that the notebook still runs on another machine."""
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return file.as_posix()


def _page(report: str) -> str:
    template = Path(__file__).with_name("analysis.html").read_text(encoding="utf-8")
    return template.replace("<!-- report -->", report)


def _set_aside(out: Path, coming: list[str], data_file: Path) -> Path | None:
    """Keep whatever would be replaced or left stale, since its notebook may have been edited."""
    listed = (
        (out / _LISTING).read_text(encoding="utf-8").splitlines()
        if (out / _LISTING).exists()
        else []
    )
    ours = [file for file in listed if re.fullmatch(r"(build|figures|tables)/\w[\w.-]*", file)]
    present = [file for file in dict.fromkeys([*coming, *ours]) if (out / file).exists()]
    if any((out / file).samefile(data_file) for file in present):
        raise RDError(
            f"The results would displace the input {data_file.name}. Choose another --out."
        )
    if not present:
        return None
    folders = (out / "earlier" / str(number) for number in itertools.count(1))
    folder = next(each for each in folders if not each.exists())
    for file in present:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (out / file).replace(folder / file)
    return folder
