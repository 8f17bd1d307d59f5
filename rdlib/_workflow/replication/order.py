"""Run a package's notebooks in order, on inputs that stay as they are."""

from collections.abc import Sequence
from typing import Any

from rdlib._workflow.replication import derived, inventory, withheld
from rdlib._workflow.replication.collecting import Outcome, collect, falls_short, skip
from rdlib._workflow.replication.description import Source
from rdlib._workflow.replication.execution import Job, run_jobs
from rdlib._workflow.replication.package import Package


class Run:
    """One run, of all the notebooks if `full`. What happens goes into the outcome."""

    def __init__(
        self, package: Package, sources: Sequence[Source], outcome: Outcome, full: bool
    ) -> None:
        self._package, self._root, self._sources = package, package.root, sources
        self._outcome, self._full = outcome, full
        self._wanted: list[Source] = []  # absent files that the notebooks so far have named
        self._in_place = outcome.folder == package.root

    def execute(
        self, jobs: Sequence[Job], independent: bool, workers: int, timeout: int
    ) -> dict[str, Any]:
        """Returns the facts that the record of a run holds."""
        if self._package.shipped:  # its folder may be read-only, and it derives nothing
            for job, problem in zip(jobs, run_jobs(jobs, workers, timeout), strict=True):
                collect(job, problem, self._outcome)
            return {}
        made = derived.Derived(self._root, self._sources)
        before = inventory.Snapshot(self._root, self._inputs(made), self._full and self._in_place)
        if made.files and not self._full and not independent:
            self._note_staleness(jobs, before)
        made.begin(full=self._full, in_place=self._in_place)
        ended = False
        try:
            batches = [jobs] if independent else [[job] for job in jobs]
            self._in_turn(batches, made, before, workers, timeout)
            ended = True
        finally:
            restore = not ended or bool(self._outcome.lacking)
            code = "\n".join(cell for job in jobs for cell in job.notebook.code)
            self._outcome.notes += made.end(code, in_place=self._in_place, restore=restore)
        return {
            "inputs": {f: digest for f, digest in before.digests.items() if f not in made.files},
            "derived": inventory.digests(self._root, sorted(made.files)),
            "independent": independent,
            "modules": {m: job.notebook.path.name for job in jobs for m in job.handover.modules()},
        }

    def _inputs(self, made: derived.Derived) -> list[str]:
        files = inventory.input_files(self._root, self._sources, but=made.files)
        if self._in_place:
            return files
        return [f for f in files if not (self._root / f).is_relative_to(self._outcome.folder)]

    def _in_turn(
        self,
        batches: Sequence[Sequence[Job]],
        made: derived.Derived,
        before: inventory.Snapshot,
        workers: int,
        timeout: int,
    ) -> None:
        absent = withheld.absent_sources(self._root, self._sources)
        outcome, failed = self._outcome, ""
        for batch in batches:
            if failed:
                skip(batch[0], f"Not run, because {failed} failed.", outcome)
                outcome.problems.append(f"{batch[0].notebook.path.name} was not run.")
                continue
            for job, problem in zip(batch, run_jobs(batch, workers, timeout), strict=True):
                if lacking := self._lacking(job, problem, absent):
                    self._go_without(job, lacking, made)
                else:
                    collect(job, problem, outcome)
                    failed = job.notebook.path.name if problem else failed
            for file in before.changed():
                if file not in made.given:
                    failed = batch[0].notebook.path.name if len(batch) == 1 else "the notebooks"
                    outcome.problems.append(
                        f"{file} is an input, but it changed while {failed} ran. Write derived "
                        f"files to {derived.FOLDER}/, and edit nothing during a run."
                    )

    def _lacking(self, job: Job, problem: str, absent: Sequence[Source]) -> list[Source]:
        """The absent files for want of which the notebook failed, or left out some of its work."""
        named = withheld.named_by(job.notebook, absent)
        upstream = list(dict.fromkeys([*self._outcome.lacking, *self._wanted]))
        self._wanted += named
        if problem:
            return withheld.stopped_by(job.notebook, problem, absent, upstream)
        if not named and any("derived" in cell for cell in job.notebook.code):
            named = upstream
        return named if named and not self._outcome.changed and falls_short(job) else []

    def _go_without(self, job: Job, lacking: list[Source], made: derived.Derived) -> None:
        outcome = self._outcome
        for source in lacking:
            if source not in outcome.lacking:
                outcome.lacking.append(source)
                outcome.notes.append(withheld.how_to_get(source))
        files = ", ".join(source.file for source in lacking)
        skip(job, f"It needs {files}, which is withheld.", outcome)
        outcome.notes.append(
            f"{job.notebook.path.name} cannot run without {files}. Its earlier results are kept."
        )
        outcome.notes += [f"{file} is used as it was deposited." for file in made.lend_shared()]

    def _note_staleness(self, jobs: Sequence[Job], now: inventory.Snapshot) -> None:
        """Some notebooks may run on what others derived earlier. Say so if that is out of date."""
        chosen = {job.notebook.path for job in jobs}
        paths = list(self._package.paths().values())
        last = max(map(paths.index, chosen))
        if chosen.issuperset(paths[:last]):
            return
        then = inventory.read_record(self._root).get("inputs", {})
        harmless = {path.relative_to(self._root).as_posix() for path in (*chosen, *paths[last:])}
        changed = [
            file
            for file, digest in now.digests.items()
            if then.get(file) != digest
            and file not in harmless
            and not file.startswith(("data/published/", "notebooks/exhibits.csv"))
        ]
        if changed:
            cause = f"{changed[0]} has changed since" if then else "no full run has passed since"
            self._outcome.notes.append(
                f"The derived files may be stale: they are from an earlier run, and {cause}. "
                "Run all the notebooks before you rely on these numbers."
            )
