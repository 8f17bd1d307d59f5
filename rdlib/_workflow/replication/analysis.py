"""`rdlib analyze`: run the notebook own_data on a user's file, and put the report in place."""

import itertools
import math
import re
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rdlib._core.cell_table import is_cell_table
from rdlib._core.design import Design
from rdlib._core.fit import Specification, fit
from rdlib._data.columns import fold, number_or_date
from rdlib._data.errors import RDError
from rdlib._data.locations import shipped_folder
from rdlib._data.reading.raw import Options
from rdlib._data.reading.read import interpret, load
from rdlib._workflow.replication.execution import Job, run_jobs
from rdlib._workflow.replication.handover import Handover
from rdlib._workflow.replication.package import Package, read_notebook
from rdlib._workflow.replication.runner import VERDICTS, exhibit_files

_LISTING = "build/files.txt"  # what the analysis in a folder wrote
_LISTS = ("covariates", "balance", "categorical")


def prepare(file: Path, options: Options, settings: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """The notebook's parameters, once the file is seen to give a design, and whether fuzzy."""
    named = [settings[role] for role in ("outcome", "running") if settings[role]]
    with warnings.catch_warnings(action="ignore"):  # the report repeats them
        raw = load(file, options, named)
    header = set(map(fold, raw.frame.columns))
    settings = settings | {key: _split(settings[key], header) for key in _LISTS}
    others = {fold(name): name for name in settings["covariates"] + settings["balance"]}
    for name in settings["categorical"]:
        if fold(name) not in others:
            raise RDError(f"--categorical names {name!r}. Add it to --covariates or --balance.")
    settings["categorical"] = [others[fold(name)] for name in settings["categorical"]]
    rule = {"treated": settings["treated"], "donut": settings["donut"]}
    cutoff = number_or_date(settings["cutoff"])
    settings["cell_table"] = is_cell_table(raw.frame, versioned=bool(named))
    if settings["cell_table"]:
        for role in ("treatment", "covariates", "weights", "cluster", "balance"):
            if settings[role]:
                raise RDError(f"{file.name} is a cell table, so --{role} cannot apply. Drop it.")
        design = Design.from_cells(interpret(raw, options, None), cutoff, **rule)
    else:
        if len(named) < 2:
            raise RDError("Name the columns with --outcome and --running.")
        roles = {
            role: settings[role]
            for role in ("outcome", "running", "treatment", "weights", "cluster")
        }
        columns = [*filter(None, roles.values()), *settings["covariates"], *settings["balance"]]
        codes = {settings["cluster"], *settings["categorical"]}
        with warnings.catch_warnings(action="ignore"):  # codes may mix numbers and words
            data = interpret(raw, options, columns, strict=set(columns) - codes)
        data = data.astype(dict.fromkeys(settings["categorical"], "category"))
        design = Design(data, cutoff=cutoff, covariates=settings["covariates"], **roles, **rule)
    # Without even a line through each side, the report would be empty.
    fit(design._cells, Specification(settings["bandwidth"] or math.inf, kernel=settings["kernel"]))
    reading = asdict(options) | {"missing": list(options.missing)}
    return {"data_file": str(file.resolve())} | settings | reading, design.treatment is not None


def _split(values: Sequence[str], header: set[str]) -> list[str]:
    """Allows `--covariates a,b`, unless a column has that very name."""
    parts = ([value] if fold(value) in header else value.split(",") for value in values)
    return [name.strip() for name in itertools.chain(*parts)]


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
    notebook = read_notebook("own_data", shipped_folder() / "notebooks" / "own_data.ipynb")
    out.parent.mkdir(parents=True, exist_ok=True)
    # Beside the destination, so that files are moved and never half copied.
    with tempfile.TemporaryDirectory(
        prefix=".staging-", dir=out if out.is_dir() else out.parent
    ) as staging:
        job = Job(
            notebook, parameters, Handover(str(Path(staging, "run")), None, False), report=True
        )
        if problem := run_jobs([job], 1, timeout)[0]:
            raise RDError(f"The analysis failed, and nothing was written: {problem}")
        moves = {file: file for file in exhibit_files(job.folder)}
        moves |= {
            "build/own_data.ipynb": "executed.ipynb",
            "build/index.html": "page.html",
            _LISTING: "files.txt",
        }
        (job.folder / "files.txt").write_text("\n".join(moves) + "\n", encoding="utf-8")
        earlier = _set_aside(out, list(moves), Path(parameters["data_file"]))
        for target, source in moves.items():
            (out / target).parent.mkdir(parents=True, exist_ok=True)
            (job.folder / source).replace(out / target)
    return earlier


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
