"""Run submissions side by side, each within its limits of time and memory."""

import contextlib
import json
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from rdlib._workflow.replication.execution import NOTEBOOK_ENVIRONMENT
from rdlib._workflow.teaching import shell
from rdlib._workflow.teaching.assembling import Step
from rdlib._workflow.teaching.ids import with_id

_CELL_LIMITS = 4  # a whole notebook may take this many times the limit for a cell
_START_UP, _GRACE = 120, 5  # seconds
_LOADED = [
    "rdlib._api",
    "rdlib.datasets",
    "rdlib.plot",
    "scipy.optimize",
    "scipy.stats",
    shell.__name__,
]


class Runner:
    def __init__(self, timeout: int) -> None:
        self._timeout, self._starting = timeout, threading.Lock()
        self.stopped = threading.Event()
        forks = "forkserver" in multiprocessing.get_all_start_methods()
        self._context: Any = multiprocessing.get_context("forkserver" if forks else "spawn")
        if forks:
            self._context.set_forkserver_preload(_LOADED)

    def run(self, steps: Sequence[Step], student_id: str, folder: Path) -> str:
        """Give each step of code its outputs. Returns why the run ended, if it did so early."""
        code = [step for step in steps if step.is_code]
        sources = [with_id(step.source, student_id) if student_id else step.source for step in code]
        cells = [(source, step.visible) for source, step in zip(sources, code, strict=True)]
        ours, theirs = self._context.Pipe(duplex=False)
        process = self._context.Process(target=shell.run_cells, args=(cells, str(folder), theirs))
        with self._starting, mock.patch.dict(os.environ, NOTEBOOK_ENVIRONMENT):
            process.start()
        theirs.close()
        step = None
        try:
            self._wait(ours, process, _START_UP)
            deadline = time.monotonic() + _CELL_LIMITS * self._timeout + 30
            for step in code:
                step.outputs = self._outputs(ours, process, deadline)
        except (EOFError, OSError, ValueError, MemoryError) as error:
            if step is None:
                raise
            causes = {TimeoutError: "ran out of time", MemoryError: "ran out of memory"}
            first_line = step.source.strip().partition("\n")[0][:60]
            return f"It stopped early: it {causes.get(type(error), 'crashed')} at `{first_line}`."
        finally:
            with contextlib.suppress(OSError, AttributeError):  # Windows has no process groups
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.join()
            ours.close()
        return ""

    def _outputs(self, connection: Any, process: Any, deadline: float) -> list[dict[str, Any]]:
        try:
            return self._wait(connection, process, min(self._timeout, deadline - time.monotonic()))
        except TimeoutError:
            if time.monotonic() >= deadline or self.stopped.is_set():
                raise
        os.kill(process.pid, signal.SIGINT)
        outputs = [o for o in self._wait(connection, process, _GRACE) if "ename" not in o]
        late = {"ename": "TimeoutError", "evalue": f"It took over {self._timeout} seconds."}
        return [*outputs, {"output_type": "error", "line": 0, "in_function": False} | late]

    def _wait(self, connection: Any, process: Any, seconds: float) -> list[dict[str, Any]]:
        end = time.monotonic() + seconds
        while not connection.poll(0.2):
            if time.monotonic() > end or self.stopped.is_set():
                raise TimeoutError
            with contextlib.suppress(psutil.Error):
                if psutil.Process(process.pid).memory_percent() > 25:
                    raise MemoryError
        return json.loads(connection.recv_bytes())
