"""`rdlib replicate`: run notebooks, move their results into place, and give the verdicts."""

import csv
import hashlib
import json
import re
import shutil
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data.errors import RDError, suggest
from rdlib._data.files import replacing
from rdlib._data.handover import Handover
from rdlib._tables.csv_text import as_csv, without_apostrophe
from rdlib._workflow.replication import inventory
from rdlib._workflow.replication.collecting import VERDICTS, Outcome, merge_numbers, orphans
from rdlib._workflow.replication.description import Source, read_description, read_manifest
from rdlib._workflow.replication.execution import Job
from rdlib._workflow.replication.ledger import Key, Verdict
from rdlib._workflow.replication.manuscript import Manuscript
from rdlib._workflow.replication.order import Run
from rdlib._workflow.replication.package import Notebook, Package
from rdlib._workflow.replication.pages import front_page, link_pages

_CHANGED = "changed-parameters.txt"
_EARLIER_VERDICTS = "build/earlier-replication.csv"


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
    description, sources = read_description(package.root), _sources(package, outcome)
    outcome.notes += [
        f"notebooks/{name} is not run: name it like 01_name.ipynb." for name in package.misnamed()
    ]
    independent = package.shipped or description.independent
    in_place, start = outcome.folder == package.root, time.monotonic()
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=build) as staging:
        jobs = []
        for notebook, parameters in zip(notebooks, overrides, strict=True):
            ledger = None if changed else str(notebook.ledger)
            handover = Handover(str(Path(staging, notebook.name)), ledger, external)
            jobs.append(Job(notebook, parameters, handover))
        run = Run(package, sources, outcome, full=len(notebooks) == len(package.paths()))
        facts = run.execute(jobs, independent, workers, timeout)
        merge_numbers(outcome, list(package.paths()))
        if not names and in_place and not outcome.problems and not outcome.lacking:
            outcome.problems += orphans(outcome.folder, outcome.written)
        if description.manuscript and in_place:
            _hold_to(Manuscript(package.root, description.manuscript), outcome, notebooks)
        everything = _with_earlier(package, outcome) if names and not changed else outcome.verdicts
        if not changed:
            _write_verdicts(everything, outcome)
        listed = notebooks if changed or external else package.notebooks(list(package.paths()))
        link_pages(outcome, listed)
        _write(build / "index.html", front_page(outcome, listed, everything))
    if not in_place:
        return outcome
    if outcome.lacking:  # `rdlib archive` refuses such a run
        lacking = {"lacking": [source.file for source in outcome.lacking]}
        _write(package.root / inventory.RECORD, json.dumps(lacking))
    elif outcome.problems or outcome.mismatches:
        (package.root / inventory.RECORD).unlink(missing_ok=True)
    elif not names:  # `rdlib archive` deposits nothing but such a run
        written, seconds = [*outcome.written, VERDICTS.as_posix()], time.monotonic() - start
        at_once = min(workers, len(jobs)) if independent else 1
        inventory.write_record(package.root, facts, written, seconds, at_once)
    return outcome


def _hold_to(manuscript: Manuscript, outcome: Outcome, notebooks: Sequence[Notebook]) -> None:
    """But not the numbers of a notebook that could not run, whose tables may be missing."""
    excused = {e.key for each in notebooks if each.name in outcome.skipped for e in each.printed}
    outcome.verdicts = [v if v[:3] in excused else manuscript.checked(v) for v in outcome.verdicts]


def _sources(package: Package, outcome: Outcome) -> list[Source]:
    """A manifest that is not yet finished stops the deposit, but not the work."""
    try:
        return read_manifest(package.root)
    except RDError as reason:
        outcome.notes.append(f"The manifest is ignored. {reason}")
        return []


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
            lines = [line for line in csv.reader(file) if len(line) == len(Verdict._fields)]
        rows = [Verdict(*map(without_apostrophe, line)) for line in lines]
        known = {verdict[:3]: verdict for verdict in rows}
    known |= {verdict[:3]: verdict for verdict in outcome.verdicts}
    entries = (
        entry for notebook in package.notebooks(list(package.paths())) for entry in notebook.printed
    )
    return [known[e.key] for e in entries if e.key in known and known[e.key].printed == e.printed]


def _write_verdicts(verdicts: list[Verdict], outcome: Outcome) -> None:
    path, copy = outcome.folder / VERDICTS, outcome.folder / _EARLIER_VERDICTS
    if outcome.lacking and path.exists() and not copy.exists():
        shutil.copy2(path, copy)
        outcome.notes.append(f"The earlier verdicts are kept in {_EARLIER_VERDICTS}.")
    _write(path, as_csv(pd.DataFrame(verdicts, columns=Verdict._fields)))


def _write(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")
