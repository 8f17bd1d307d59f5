"""Time `rdlib grade` on a class of 100 who all answered one set, for each set."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import pandas as pd

from rdlib._workflow.replication.package import Package
from rdlib._workflow.teaching.sets import problem_sets, with_id_in

STUDENTS = 100

if __name__ == "__main__":
    for name, problem_set in problem_sets(Package.around(Path.cwd())).items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in").mkdir()
            for number in range(STUDENTS):
                work = with_id_in(problem_set.master, f"s{number}")
                nbformat.write(work, Path(folder, "in", f"{number}.ipynb"))
            start = time.perf_counter()
            command = [sys.executable, "-m", "rdlib", "grade", "in"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            seconds = time.perf_counter() - start
            grades = pd.read_csv(Path(folder, "grades.csv"))
        full = (grades["points"] == grades["out_of"]).sum()
        print(f"{name}: {seconds:.0f} s, {full} of {STUDENTS} with full marks", flush=True)
        print(*grades["reasons"].dropna(), sep="\n", end="")
