"""Run notebooks side by side, each in a staging folder of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from rdlib._data.handover import Handover
from rdlib._workflow.replication.package import Notebook

# jsonschema would spend a second building an optional grammar for addresses; notebooks need none.
_WORKER = """
import gc, sys
gc.set_threshold(50_000)  # loading libraries makes many objects, and no garbage
sys.modules["rfc3987_syntax"] = None
from rdlib._workflow.replication.worker import main
main()
"""
NOTEBOOK_ENVIRONMENT = {
    # With a backend such as Agg inherited, figures would vanish from the notebook.
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    # One thread each: the cores are shared out already, and sums keep one order.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
}


@dataclass(frozen=True)
class Job:
    notebook: Notebook
    parameters: dict[str, Any]
    handover: Handover

    @property
    def folder(self) -> Path:
        return Path(self.handover.folder)


def run_jobs(jobs: Sequence[Job], workers: int, timeout: int) -> list[str]:
    """For each job, what went wrong; empty if nothing did."""
    processes: list[subprocess.Popen[str]] = []
    total = sum(job.notebook.n_cells for job in jobs)
    with tqdm(total=total, unit="cell", leave=False, disable=None) as bar:

        def run(job: Job) -> str:
            bar.write(f"started   {job.notebook.name}", file=sys.stderr)
            done = 0
            with (job.folder / "log.txt").open("w") as log, _start(job, timeout, log) as process:
                processes.append(process)
                for line in process.stdout or ():
                    if line.strip().isdecimal() and done < job.notebook.n_cells:
                        done += 1
                        bar.set_description(job.notebook.name, refresh=False)
                        bar.update()
            bar.update(job.notebook.n_cells - done)
            problem = _problem(job.folder)
            bar.write(
                f"{'failed' if problem else 'finished':9} {job.notebook.name}", file=sys.stderr
            )
            return problem

        for job in jobs:
            job.folder.mkdir(parents=True)
        # The threads only wait: the work is done in the processes that they start.
        with ThreadPoolExecutor(workers) as pool:
            try:
                futures = [pool.submit(run, job) for job in jobs]
                while wait(futures, timeout=0.5).not_done:
                    texts = {job.notebook.name: job.handover.progress() for job in jobs}
                    bar.set_postfix_str(
                        ", ".join(f"{n} {text}" for n, text in texts.items() if text)
                    )
                return [future.result() for future in futures]
            finally:
                pool.shutdown(wait=False, cancel_futures=True)
                for process in processes:
                    process.terminate()


def _start(job: Job, timeout: int, log: Any) -> "subprocess.Popen[str]":
    description = {
        "notebook": str(job.notebook.path),
        "title": job.notebook.title,
        "parameters": job.parameters,
        "timeout": timeout,
    }
    (job.folder / "job.json").write_text(json.dumps(description), encoding="utf-8")
    # A user's start-up files must not change results.
    settings = NOTEBOOK_ENVIRONMENT | {"IPYTHONDIR": str(job.folder / "ipython")}
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER],
        cwd=job.folder,
        env=os.environ | settings | job.handover.as_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=log,
        text=True,
        errors="replace",
    )


def _problem(folder: Path) -> str:
    if (folder / "problem.txt").exists():
        return (folder / "problem.txt").read_text(encoding="utf-8")
    log = (folder / "log.txt").read_text(errors="replace").strip().splitlines()
    return f"its process ended early: {log[-1] if log else 'no message'}"
