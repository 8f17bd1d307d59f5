"""Small replication packages for the tests to run."""

import ast
import contextlib
import io
import os
import subprocess
import sys
import warnings
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
from click.testing import CliRunner

from rdlib._cli import main

RUN_JOBS = "rdlib._workflow.replication.order.run_jobs"
_PAGE = '<nav class="pages"></nav><a href="01_a.ipynb">a link</a>'
HEADER = "paper,exhibit,entry,printed,pinned,noise,needs,note\n"


def write_notebook(root, name, *cells, parameters="scale: float = 1"):
    (root / "data" / "published").mkdir(parents=True, exist_ok=True)
    (root / "notebooks").mkdir(exist_ok=True)
    code = [nbformat.v4.new_code_cell(source) for source in (parameters, *cells)]
    code[0].metadata["tags"] = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=code), root / "notebooks" / f"{name}.ipynb")


def rdlib(folder, *arguments, env=None):
    command = [sys.executable, "-m", "rdlib", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=600)


def command(*arguments):
    """`rdlib` in this process and the current folder."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def run_notebook(path, parameters):
    """Everything that a notebook shows, and its variables, without a kernel or any drawing."""
    shown, scope = [], {}
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        plt.rc_context(),
        warnings.catch_warnings(),
    ):
        for cell in cells:
            *body, last = ast.parse(cell.source).body or [ast.Pass(lineno=1, col_offset=0)]
            if not isinstance(last, ast.Expr):
                body, last = [*body, last], ast.Expr(ast.Constant(None))
            exec(compile(ast.Module(body, []), path.name, "exec"), scope)
            value = eval(ast.unparse(last), scope)
            shown.append(value.data if hasattr(value, "_repr_markdown_") else repr(value))
            if "parameters" in cell.metadata.get("tags", []):
                scope |= parameters
            for ax in (ax for number in plt.get_fignums() for ax in plt.figure(number).axes):
                shown += [line.get_xydata().tolist() for line in ax.lines]
                shown += [dots.get_offsets().tolist() for dots in ax.collections]
            plt.close("all")
    return repr(shown) + printed.getvalue(), scope


def run_without_kernels(jobs, workers, timeout):
    """Stands in for `run_jobs`, to spare a test the seconds that each kernel takes to start."""
    problems = []
    for job in jobs:
        job.folder.mkdir(parents=True)
        notebook, scope, problem = nbformat.read(job.notebook.path, 4), {}, ""
        with (
            mock.patch.dict(os.environ, job.handover.as_environment()),
            contextlib.chdir(job.notebook.path.parent),
            warnings.catch_warnings(action="ignore"),
        ):
            for number, cell in enumerate(notebook.cells, start=1):
                cell.id = f"cell-{number}"
                if cell.cell_type != "code" or problem:
                    continue
                try:
                    with contextlib.redirect_stdout(io.StringIO()) as printed:
                        exec(cell.source, scope)
                except Exception as error:
                    problem = f"cell {number} (): {type(error).__name__}: {error}"
                cell.outputs = [nbformat.v4.new_output("stream", text=printed.getvalue())]
                if "parameters" in cell.metadata.get("tags", []):
                    scope |= job.parameters
        nbformat.write(notebook, job.folder / "executed.ipynb")
        (job.folder / "page.html").write_text(_PAGE)
        problems.append(problem)
    return problems
