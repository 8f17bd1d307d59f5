"""Run one submission's cells in IPython, in a process of its own.

The process is forked from one that has loaded the libraries, which a kernel would spend longer on
than on the submission. Each cell's outputs go back as JSON, in the form that a notebook has them.
"""

import base64
import io
import json
import os
import random
import re
import signal
import sys
import traceback
from typing import Any

import numpy as np
from IPython.core.displayhook import DisplayHook
from IPython.core.displaypub import DisplayPublisher
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

_MOST_TEXT, _MOST_OUTPUTS = 5000, 20  # of a cell, so that a loop cannot fill the memory
_outputs: list[dict[str, Any]] = []


def _keep(kind: str, data: dict[str, Any]) -> None:
    kept = {"text/plain": str(data.get("text/plain", ""))[:_MOST_TEXT]}
    if image := data.get("image/png"):
        kept["image/png"] = image if isinstance(image, str) else base64.b64encode(image).decode()
    if kind == "execute_result" or len(_outputs) < _MOST_OUTPUTS:
        _outputs.append({"output_type": kind, "data": kept})


class _Stream(io.TextIOBase):
    encoding = "utf-8"

    def __init__(self, name: str) -> None:
        self._name = name

    def write(self, text: str) -> int:
        output = next((each for each in _outputs if each.get("name") == self._name), None)
        if output is None and text:
            _outputs.append(output := {"output_type": "stream", "name": self._name, "text": ""})
        if output and len(output["text"]) < _MOST_TEXT:
            output["text"] += text[:_MOST_TEXT]
        return len(text)


class _Hook(DisplayHook):
    def write_output_prompt(self) -> None:
        """There is no prompt."""

    def write_format_data(self, format_dict: dict[str, Any], md_dict: Any = None) -> None:
        _keep("execute_result", format_dict)


class _Publisher(DisplayPublisher):
    def publish(self, data: dict[str, Any], *_: Any, **__: Any) -> None:
        _keep("display_data", data)

    def clear_output(self, wait: bool = False) -> None:
        _outputs.clear()


class _Shell(InteractiveShell):
    def _do_nothing(self, *_: Any, **__: Any) -> None:
        """Errors are taken from a cell's result, and there are no windows."""

    showtraceback = showsyntaxerror = show_usage_error = enable_gui = ask_exit = _do_nothing


def _as_output(error: BaseException) -> dict[str, Any]:
    """With the cell's line that failed, and whether that was in another cell's function."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename.startswith("<ipython-input")]
    return {
        "output_type": "error",
        "ename": type(error).__name__,
        "evalue": str(error)[:500],
        "line": own[0].lineno if own else 0,
        "in_function": bool(own) and own[-1].filename != own[0].filename,
    }


def _run_test(shell: InteractiveShell, source: str, visible: str, hidden: dict[str, Any]) -> Any:
    """Its hidden lines and variables are then put away, where `%history` and `%whos` cannot show
    them. Later tests get the variables back."""
    known = set(shell.user_ns) | set(re.findall(r"\w+", visible))
    shell.user_ns.update({name: hidden[name] for name in hidden if name not in shell.user_ns})
    result = shell.run_cell(source, store_history=True)
    hidden.update({name: shell.user_ns.pop(name) for name in set(shell.user_ns) - known})
    history: Any = shell.history_manager
    history.input_hist_raw[-1] = history.input_hist_parsed[-1] = visible
    return result


def run_cells(cells: list[tuple[str, str | None]], folder: str, connection: Any) -> None:
    """Each cell is its code and, if it is a test, the part of it that students have."""
    if hasattr(os, "setsid"):  # so that whatever it starts can be ended with it
        os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.chdir(folder)
    sys.path.insert(0, folder)
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    # A cell that calls pip must not change the instructor's environment.
    os.environ.update(IPYTHONDIR=folder, PIP_NO_INDEX="1", PIP_DRY_RUN="1")
    random.seed()
    np.random.seed()  # noqa: NPY002
    shell = _Shell.instance(
        config=Config({"HistoryManager": {"enabled": False}}),
        displayhook_class=_Hook,
        display_pub_class=_Publisher,
    )
    sys.stdout, sys.stderr = _Stream("stdout"), _Stream("stderr")
    connection.send_bytes(b"[]")
    hidden: dict[str, Any] = {}
    for source, visible in cells:
        _outputs.clear()
        if visible is None:
            result = shell.run_cell(source, store_history=True)
        else:
            result = _run_test(shell, source, visible, hidden)
        if error := result.error_before_exec or result.error_in_exec:
            _outputs.append(_as_output(error))
        connection.send_bytes(json.dumps(_outputs).encode())
