"""Move a finished notebook's results into place, and keep the run's outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rdlib._workflow.replication import inventory
from rdlib._workflow.replication.execution import Job
from rdlib._workflow.replication.ledger import Verdict, judge_all
from rdlib._workflow.replication.records import read_records

VERDICTS = Path("tables", "replication.csv")


@dataclass
class Outcome:
    folder: Path
    changed: dict[str, Any]  # parameters that differ from their defaults
    verdicts: list[Verdict] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    states: dict[str, str] = field(default_factory=dict)  # by notebook: what went wrong, or ""

    @property
    def mismatches(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.status == "mismatch"]


def collect(job: Job, problem: str, outcome: Outcome, written: dict[str, str]) -> None:
    """Move a notebook's results into place if it succeeded; if not, nothing may look fresh."""
    notebook, stem = job.notebook, outcome.folder / "build" / job.notebook.path.stem
    executed, page, failed = (Path(f"{stem}.{end}") for end in ("ipynb", "html", "failed.ipynb"))
    for earlier in (executed, page, failed):
        earlier.unlink(missing_ok=True)
    outcome.states[notebook.name] = problem
    if not outcome.changed:
        records = {} if problem else read_records(job.folder)
        outcome.verdicts += judge_all(notebook.printed, records, external=job.handover.external)
    if problem:
        outcome.problems.append(f"{notebook.path.name} failed: {problem}")
        if (job.folder / "executed.ipynb").exists():
            (job.folder / "executed.ipynb").replace(failed)
        return
    (job.folder / "executed.ipynb").replace(executed)
    (job.folder / "page.html").replace(page)
    for file in exhibit_files(job.folder):
        if (author := written.setdefault(file, notebook.name)) != notebook.name:
            outcome.problems.append(f"Both {author} and {notebook.name} write {file}.")
            continue
        (outcome.folder / file).parent.mkdir(exist_ok=True)
        (job.folder / file).replace(outcome.folder / file)
    if not outcome.changed:
        missing = [file for file in notebook.exhibits if written.get(file) != notebook.name]
        outcome.problems += [f"{notebook.path.name} did not write {file}." for file in missing]


def exhibit_files(folder: Path) -> list[str]:
    paths = (
        path for kind in inventory.OUTPUT_FOLDERS for path in sorted((folder / kind).glob("[!.]*"))
    )
    return [path.relative_to(folder).as_posix() for path in paths if path.is_file()]


def orphans(folder: Path, written: Mapping[str, str]) -> list[str]:
    stray = set(exhibit_files(folder)) - written.keys() - {VERDICTS.as_posix()}
    return [f"No notebook rebuilds {file}. Move it or delete it." for file in sorted(stray)]
