"""`rdlib replicate`: run notebooks, move their results into place, and give the verdicts."""

import csv
import hashlib
import re
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data.errors import RDError, suggest
from rdlib._data.handover import Handover
from rdlib._tables.csv_text import as_csv
from rdlib._workflow.replication import inventory
from rdlib._workflow.replication.collecting import VERDICTS, Outcome, collect, orphans
from rdlib._workflow.replication.execution import Job, run_jobs
from rdlib._workflow.replication.ledger import Key, Verdict
from rdlib._workflow.replication.package import Notebook, Package
from rdlib._workflow.replication.pages import front_page

_CHANGED = "changed-parameters.txt"


def replicate(
    package: Package,
    names: Sequence[str],
    settings: Mapping[str, str],
    out: Path | None,
    *,
    workers: int,
    timeout: int,
    external: bool = False,
) -> Outcome:
    """Run the named notebooks, or all. With `external`, the settings only locate outside data."""
    notebooks = package.notebooks(names)
    overrides = _overrides(notebooks, settings)
    changed = {} if external else {k: v for each in overrides for k, v in each.items()}
    outcome = Outcome(_destination(package, names, changed, out), changed)
    build = outcome.folder / "build"
    if not changed and (build / _CHANGED).exists():
        raise RDError(f"{outcome.folder} holds a run with changed parameters. Use another --out.")
    build.mkdir(parents=True, exist_ok=True)
    if changed:
        (build / _CHANGED).write_text(
            "".join(f"{k} = {v!r}\n" for k, v in changed.items()), encoding="utf-8"
        )
    written: dict[str, str] = {}
    in_place = outcome.folder == package.root
    used, start = (
        inventory.inputs(package.root) if in_place and not names else None,
        time.monotonic(),
    )
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=build) as staging:
        jobs = []
        for notebook, parameters in zip(notebooks, overrides, strict=True):
            ledger = None if changed else str(notebook.ledger)
            handover = Handover(str(Path(staging, notebook.name)), ledger, external)
            jobs.append(Job(notebook, parameters, handover))
        for job, problem in zip(jobs, run_jobs(jobs, workers, timeout), strict=True):
            collect(job, problem, outcome, written)
        if not names and in_place and not outcome.problems:
            outcome.problems += orphans(outcome.folder, written)
        everything = outcome.verdicts
        if not changed:
            everything = _with_earlier(package, outcome) if names else outcome.verdicts
            table = as_csv(pd.DataFrame(everything, columns=Verdict._fields))
            _write(outcome.folder / VERDICTS, table, Path(staging))
        listed = notebooks if changed or external else package.notebooks(list(package.paths()))
        page = front_page(
            outcome.folder, listed, outcome.states, everything, changed, outcome.problems
        )
        _write(build / "index.html", page, Path(staging))
    if in_place and (outcome.problems or outcome.mismatches):
        (package.root / inventory.RECORD).unlink(missing_ok=True)
    elif used is not None:  # `rdlib archive` deposits nothing but such a run
        inventory.write_record(
            package.root, used, time.monotonic() - start, min(workers, len(jobs))
        )
    return outcome


def _overrides(notebooks: list[Notebook], settings: Mapping[str, str]) -> list[dict[str, Any]]:
    """For each notebook, those of the settings that it declares and that change something."""
    valid = sorted({name for notebook in notebooks for name in notebook.parameters})
    for name in settings:
        if name not in valid:
            raise RDError(
                f"There is no parameter {name!r}.{suggest(name, valid)} "
                f"The parameters are: {', '.join(valid) or 'none'}."
            )
    return [
        {
            name: value
            for name, parameter in notebook.parameters.items()
            if name in settings
            and (value := parameter.convert(settings[name])) != parameter.default
        }
        for notebook in notebooks
    ]


def _destination(
    package: Package, names: Sequence[str], changed: dict[str, Any], out: Path | None
) -> Path:
    folder = (out or (Path.cwd() if package.shipped else package.root)).resolve()
    holds_paper = out is None or folder == package.root or (folder / VERDICTS).exists()
    if not changed or not holds_paper:
        return folder
    description = "-".join([*sorted(names), *(f"{k}={v}" for k, v in sorted(changed.items()))])
    readable = re.sub(r"[^A-Za-z0-9_.=-]+", "_", description)[:60].strip("_")
    digest = hashlib.sha256(description.encode(errors="replace")).hexdigest()[:8]
    return folder / "build" / "runs" / f"{readable}-{digest}"


def _with_earlier(package: Package, outcome: Outcome) -> list[Verdict]:
    """After running some notebooks, the others keep the verdicts that they had."""
    known: dict[Key, Verdict] = {}
    if (outcome.folder / VERDICTS).exists():
        with (outcome.folder / VERDICTS).open(
            encoding="utf-8-sig", errors="replace", newline=""
        ) as file:
            rows = [Verdict(*row) for row in csv.reader(file) if len(row) == len(Verdict._fields)]
        known = {verdict[:3]: verdict for verdict in rows}
    known |= {verdict[:3]: verdict for verdict in outcome.verdicts}
    entries = (
        entry for notebook in package.notebooks(list(package.paths())) for entry in notebook.printed
    )
    return [known[e.key] for e in entries if e.key in known and known[e.key].printed == e.printed]


def _write(path: Path, text: str, staging: Path) -> None:
    """Replace the file in one step, so that an interruption cannot leave half of it."""
    path.parent.mkdir(exist_ok=True)
    (staging / path.name).write_text(text, encoding="utf-8", newline="\n")
    (staging / path.name).replace(path)
