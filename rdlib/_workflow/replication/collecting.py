"""Move a finished notebook's results into place, and keep the run's outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rdlib._tables import macros
from rdlib._workflow.replication import inventory
from rdlib._workflow.replication.description import Source
from rdlib._workflow.replication.execution import Job
from rdlib._workflow.replication.ledger import Verdict, judge, judge_all
from rdlib._workflow.replication.records import keep_records, kept_records, read_records

VERDICTS = Path("tables", "replication.csv")
_HAND_OVER = (
    "If a notebook writes it directly, hand it over with exhibits.text(filename, text) or "
    "exhibits.figure instead."
)


@dataclass
class Outcome:
    folder: Path
    changed: dict[str, Any]  # parameters that differ from their defaults
    verdicts: list[Verdict] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    states: dict[str, str] = field(default_factory=dict)  # by notebook: what went wrong, or ""
    skipped: dict[str, str] = field(default_factory=dict)  # by notebook: why it could not run
    lacking: list[Source] = field(default_factory=list)  # withheld files that stopped a notebook
    written: dict[str, str] = field(default_factory=dict)  # by file: the notebook that wrote it
    numbers: macros.Macros = field(default_factory=dict)

    @property
    def mismatches(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.status == "mismatch"]


def collect(job: Job, problem: str, outcome: Outcome) -> None:
    """Move a notebook's results into place if it succeeded; if not, nothing may look fresh."""
    notebook, stem = job.notebook, outcome.folder / "build" / job.notebook.path.stem
    executed, page, failed = (Path(f"{stem}.{end}") for end in ("ipynb", "html", "failed.ipynb"))
    written, kept = outcome.written, kept_records(outcome.folder, notebook.name)
    for earlier in (executed, page, failed, kept):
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
    written |= {f"build/{path.name}": notebook.name for path in (executed, page)}
    keep_records(job.folder, kept)
    own, defined = exhibit_files(job.folder), macros.read_macros(job.folder / macros.FILE)
    outcome.numbers[notebook.name] = {k: v for each in defined.values() for k, v in each.items()}
    for file in own:
        if defined and file == macros.FILE:  # all the notebooks share it: see merge_numbers
            continue
        if (author := written.setdefault(file, notebook.name)) != notebook.name:
            outcome.problems.append(f"Both {author} and {notebook.name} write {file}.")
            continue
        (outcome.folder / file).parent.mkdir(exist_ok=True)
        (job.folder / file).replace(outcome.folder / file)
    if not outcome.changed:
        missing = [file for file in notebook.exhibits if file not in own]
        for file in missing:
            there = (outcome.folder / file).exists()
            advice = (
                f" The file that is there did not come from this run. {_HAND_OVER}" if there else ""
            )
            outcome.problems.append(f"{notebook.path.name} did not write {file}.{advice}")


def falls_short(job: Job) -> bool:
    """Whether a notebook that ended well lacks a number or an exhibit that it owes."""
    verdicts = judge_all(job.notebook.printed, read_records(job.folder))
    missing = set(job.notebook.exhibits).difference(exhibit_files(job.folder))
    return bool(missing) or any(verdict.status == "mismatch" for verdict in verdicts)


def skip(job: Job, reason: str, outcome: Outcome) -> None:
    """Judge what a notebook recorded before it had to stop, and leave its earlier results alone."""
    outcome.skipped[job.notebook.name] = reason
    if outcome.changed:
        return
    records = read_records(job.folder)
    for entry in job.notebook.printed:
        if entry.key in records:
            outcome.verdicts.append(judge(entry, records[entry.key]))
        else:
            outcome.verdicts.append(Verdict(*entry.key, entry.printed, "", "not-checked", reason))


def merge_numbers(outcome: Outcome, notebooks: Sequence[str]) -> None:
    """Write every notebook's macros to one file. Those that did not run keep the ones they had."""
    path, fresh = outcome.folder / macros.FILE, outcome.numbers
    earlier, authors = macros.read_macros(path), dict[str, str]()
    if macros.FILE in outcome.written and any(fresh.values()):
        outcome.problems.append(
            f"{macros.FILE} holds the macros, so {outcome.written[macros.FILE]} must give its "
            "table another name."
        )
        return
    for notebook, own in fresh.items():
        for name in own:
            if (first := authors.setdefault(name, notebook)) != notebook:
                outcome.problems.append(f"Both {first} and {notebook} define the number {name}.")
    merged = {
        notebook: {
            name: text
            for name, text in (earlier | fresh).get(notebook, {}).items()
            if authors.get(name, notebook) == notebook
        }
        for notebook in notebooks
    }
    if any(merged.values()):
        macros.write_macros(path, merged)
        outcome.written[macros.FILE] = "all"
    elif earlier:
        path.unlink()


def exhibit_files(folder: Path) -> list[str]:
    paths = (
        path for kind in inventory.OUTPUT_FOLDERS for path in sorted((folder / kind).glob("[!.]*"))
    )
    return [path.relative_to(folder).as_posix() for path in paths if path.is_file()]


def orphans(folder: Path, written: Mapping[str, str]) -> list[str]:
    stray = set(exhibit_files(folder)) - written.keys() - {VERDICTS.as_posix()}
    return [
        f"No notebook rebuilds {file}. Move it or delete it. {_HAND_OVER}" for file in sorted(stray)
    ]
