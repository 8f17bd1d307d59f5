"""Store the executed notebooks of build/ in notebooks/, or with --check report stale ones."""

import sys
from pathlib import Path
from typing import Any

import nbformat

ROOT = Path(__file__).resolve().parent.parent


def content(path: Path) -> list[Any]:
    """Sources and outputs, but for the pixels of images, which vary with the platform."""
    cells = nbformat.read(path, as_version=4).cells
    for cell in cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = ""
    return list(cells)


def main(check: bool) -> None:
    stale = []
    for stored in sorted(ROOT.glob("notebooks/[0-9]*.ipynb")):
        fresh = ROOT / "build" / stored.name
        if not fresh.exists():
            sys.exit(f"There is no build/{stored.name}. Run make first.")
        if check:
            stale += [stored.name] * (content(stored) != content(fresh))
        elif [cell.source for cell in content(stored)] != [cell.source for cell in content(fresh)]:
            sys.exit(f"{stored.name} has been edited since it was run. Run make first.")
        else:
            stored.write_bytes(fresh.read_bytes())
    if stale:
        sys.exit(f"Stale outputs in {', '.join(stale)}. Run `make notebooks` and commit.")


if __name__ == "__main__":
    main(check="--check" in sys.argv[1:])
