"""Small replication packages for the tests to run."""

import subprocess
import sys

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
