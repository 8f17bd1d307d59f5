"""Execute one notebook. Each runs in a process of its own, since papermill changes directory.

The job is the JSON file job.json in the working directory, where the results go too. Standard
output carries the number of each cell as it starts.
"""

import json
import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError

from rdlib._workflow.replication.notebook_page import notebook_page

_PARAMETER_TAGS = ("parameters", "injected-parameters")
_LONGEST_SOCKET_FOLDER = 90  # a socket's whole path must fit in about 100 bytes
# ZeroMQ drops messages once 1,000 are waiting, which would lose output, unless the limit is lifted.
_KERNEL = """
import gc, sys
gc.set_threshold(50_000)  # as in the worker
del sys.path[:1 - sys.flags.safe_path]  # as ipykernel_launcher does; IPython adds the folder later
import zmq
from ipykernel.kernelapp import IPKernelApp

class App(IPKernelApp):
    def init_iopub(self, context):
        context.setsockopt(zmq.SNDHWM, 0)
        super().init_iopub(context)

App.launch_instance()
"""


class OwnKernel(AsyncKernelManager):
    """Starts this very interpreter, whatever other kernel is installed as `python3`."""

    def __init__(self, **options: Any) -> None:
        # Sockets in a private folder leave no ports for parallel kernels to race for.
        self._sockets = tempfile.TemporaryDirectory(prefix="rdlib-")
        if os.name == "posix" and len(os.fsencode(self._sockets.name)) < _LONGEST_SOCKET_FOLDER:
            options |= {"transport": "ipc", "ip": str(Path(self._sockets.name, "kernel"))}
        super().__init__(**options)

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-c", _KERNEL, "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python", display_name="Python 3")


def execute(path: Path, parameters: dict[str, Any], timeout: int) -> tuple[Any, str]:
    """The executed notebook, and what went wrong in which cell, if anything did."""
    source, started, running = nbformat.read(path, as_version=4), [], []

    def announce(cell: Any, cell_index: int) -> None:
        started.append(cell)
        print(cell_index, flush=True)

    # Papermill would drop the settings of an earlier run, which are this notebook's defaults.
    for cell in source.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            for other in source.cells:
                tags = other.metadata.get("tags", [])
                other.metadata.tags = [tag for tag in tags if tag not in _PARAMETER_TAGS]
            cell.metadata.tags.append("parameters")
    # Papermill reads braces in a path as a template, so it is given a path without any.
    nbformat.write(source, "input.ipynb")
    problem = ""
    try:
        papermill.execute_notebook(
            "input.ipynb",
            "output.ipynb",
            parameters,
            kernel_name="python3",
            language="python",
            cwd=str(path.parent),
            progress_bar=False,
            request_save_on_cell_execute=False,  # which would add a second to each notebook
            on_notebook_start=lambda notebook: running.append(notebook),
            execution_timeout=timeout,
            iopub_timeout=timeout,  # by default output must arrive within 4 seconds of a cell's end
            kernel_manager_class=OwnKernel,
            on_cell_start=announce,
        )
    except CellTimeoutError:
        problem = f"it was still running after {timeout} seconds (see --timeout)"
    except DeadKernelError:
        problem = "the kernel died"
    except papermill.PapermillExecutionError as error:
        problem = f"{error.ename}: {error.evalue}"
    if not problem and started:
        # Papermill takes sys.exit(0) for success, although the cells after it never ran.
        for output in started[-1].get("outputs", []):
            if output.output_type == "error" and output.ename == "SystemExit":
                problem = "it called sys.exit, which skips the rest of the notebook"
    if problem:
        own = [
            cell for cell in started if "injected-parameters" not in cell.metadata.get("tags", [])
        ]
        first_line = started[-1].source.strip().partition("\n")[0][:60]
        problem = f"cell {len(own)} ({first_line}): {problem}"
    if not Path("output.ipynb").exists():  # papermill saves nothing if the kernel has gone
        nbformat.write(running[0], "output.ipynb")
    return normalise(nbformat.read("output.ipynb", as_version=4)), problem


def normalise(notebook: Any) -> Any:
    """Remove what differs between identical runs: times, paths, versions and random ids."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.kernelspec = {
        "display_name": "Python 3",
        "language": "python",
        "name": "python3",
    }
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    for number, cell in enumerate(notebook.cells, start=1):
        cell.id = f"cell-{number}"
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        if cell.cell_type == "code":
            cell.outputs = _join_streams(cell.outputs)
    return notebook


def _join_streams(outputs: list[Any]) -> list[Any]:
    """How printed text is cut into messages depends on timing."""
    joined: list[Any] = []
    for output in outputs:
        if output.output_type == "stream" and joined and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def main() -> None:
    logging.disable(logging.WARNING)  # papermill warns of parameters that it failed to see
    job = json.loads(Path("job.json").read_text(encoding="utf-8"))
    path = Path(job["notebook"])
    notebook, problem = execute(path, job["parameters"], job["timeout"])
    Path("executed.ipynb").write_text(
        nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n"
    )
    if not problem:
        Path("page.html").write_text(
            notebook_page(notebook, job["title"]), encoding="utf-8", newline="\n"
        )
    Path("problem.txt").write_text(problem, encoding="utf-8")
