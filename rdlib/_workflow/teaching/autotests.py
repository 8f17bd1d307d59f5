"""Turn a set's AUTOTEST lines into tests, with nbgrader's own step."""

import contextlib
import subprocess
import sys
from pathlib import Path
from typing import Any
from unittest import mock

import nbgrader
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import KernelManager
from nbgrader.preprocessors import instantiatetests

_TEMPLATES = "autotests.yml"


class _ThisPython(KernelManager):
    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python", display_name="Python 3")


def instantiate(notebook: Any, path: Path) -> Any:
    """This runs the solution, to find the values that the tests expect."""
    step = instantiatetests.InstantiateTests()
    # nbgrader's own templates serve if the course has none.
    own = Path(nbgrader.__file__).parent / "docs" / "source" / "user_guide"
    places = (folder / _TEMPLATES for folder in (*path.parents[:3], own))
    step.autotest_filename = str(next(filter(Path.exists, places), _TEMPLATES))
    notebook.metadata.setdefault("kernelspec", {"display_name": "Python 3"})
    notebook.metadata["kernelspec"]["name"] = "python3"
    with contextlib.ExitStack() as stack:

        def start(kernel_name: str, cwd: str) -> tuple[Any, Any]:
            """nbgrader would take any kernel named python3, and leave it running after an error."""
            manager = _ThisPython()
            manager.start_kernel(cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            stack.callback(lambda: manager.has_kernel and manager.shutdown_kernel(now=True))
            client = manager.client()
            client.start_channels()
            stack.callback(client.stop_channels)
            client.wait_for_ready(timeout=120)
            return manager, client

        with mock.patch.object(instantiatetests, "start_new_kernel", start):
            return step.preprocess(notebook, {"metadata": {"path": str(path.parent)}})[0]
