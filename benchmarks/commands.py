"""Time the commands, as multiples of the time to import the libraries that they rest on."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measure import machine, timed, timed_in_turn

import rdlib as rd

ROOT = Path(__file__).resolve().parents[1]
IMPORTS = "import numpy, pandas, scipy.linalg, matplotlib.pyplot"


def python(folder: Path | str, *arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        rd.datasets.load("senate").to_csv(Path(folder, "senate.csv"), index=False)
        analyze = "analyze senate.csv --outcome vote --running margin --cutoff 0"
        calls = [partial(python, folder, "-m", "rdlib", *a.split()) for a in ("--help", analyze)]
        unit, *times = timed_in_turn(partial(python, folder, "-c", IMPORTS), *calls, rounds=7)
        build = timed(partial(python, ROOT, "-m", "rdlib", "replicate", "--out", folder))[0]
    print(f"{IMPORTS}: {unit:.2f} s")
    names = "rdlib --help", "rdlib analyze, 1,390 rows", "make"
    for name, seconds in zip(names, [*times, build], strict=True):
        print(f"{name}: {seconds:.2f} s, {seconds / unit:.2f} times")
