"""The notebook that `rdlib analyze` writes: own_data.ipynb, with the user's settings."""

import contextlib
import json
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rdlib._data.errors import RDError
from rdlib._data.handover import VARIABLE, Handover
from rdlib._data.locations import shipped_folder


def with_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    notebook = json.loads((shipped_folder() / "notebooks" / "own_data.ipynb").read_bytes())
    cell = next(c for c in notebook["cells"] if "parameters" in c["metadata"].get("tags", []))
    lines = []
    for line in "".join(cell["source"]).splitlines():
        declaration, name, comment = re.findall(r"((\w+):.*?) = .*?(  # .*)?$", line)[0]
        lines.append(f"{declaration} = {_literal(settings[name])}{comment}\n")
    cell["source"] = [*lines[:-1], lines[-1].rstrip("\n")]
    return notebook


def _literal(value: object) -> str:
    return 'float("inf")' if value == float("inf") else repr(value)


def as_text(notebook: Mapping[str, Any]) -> str:
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


def run_here(notebook: dict[str, Any], data_file: Path, folder: Path, timeout: int) -> str:
    """Run it in this process, since a kernel would take longer to start than the analysis does.

    The exhibits go to `folder`. The report becomes the last cell's output, and is returned as HTML.
    """
    import matplotlib

    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    scope: dict[str, Any] = {}
    with matplotlib.rc_context(), _handing_over(folder):
        for number, cell in enumerate(cells, start=1):
            try:
                with _time_limit(timeout):
                    exec(compile("".join(cell["source"]), "own_data.ipynb", "exec"), scope)
            except RDError as error:
                raise RDError(f"The analysis failed, and nothing was written: {error}") from None
            scope["data_file"], cell["execution_count"] = str(data_file), number
        shown = {"text/html": scope["report"].to_html(), "text/plain": repr(scope["report"])}
    output = {"data": shown, "execution_count": len(cells), "metadata": {}}
    cells[-1]["outputs"] = [output | {"output_type": "execute_result"}]
    return shown["text/html"]


@contextlib.contextmanager
def _handing_over(folder: Path) -> Iterator[None]:
    earlier = os.environ.get(VARIABLE)
    os.environ.update(Handover(str(folder), None, False).as_environment())
    try:
        yield
    finally:
        del os.environ[VARIABLE]
        os.environ.update({} if earlier is None else {VARIABLE: earlier})


@contextlib.contextmanager
def _time_limit(seconds: int) -> Iterator[None]:
    """There is none on Windows, which has no alarm."""

    def stop(*_: object) -> None:
        raise TimeoutError(
            f"The analysis was still running after {seconds} seconds (see --timeout)."
        )

    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGALRM, stop)
    signal.alarm(min(seconds, 10**8))
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, earlier)
