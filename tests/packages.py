"""Small replication packages for the tests to run."""

import ast
import contextlib
import io
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import nbformat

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
