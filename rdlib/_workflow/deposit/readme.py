"""The deposit's README, with everything that can be measured filled in."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from rdlib._data.locations import shipped_folder
from rdlib._tables import macros
from rdlib._workflow.replication.collecting import VERDICTS
from rdlib._workflow.replication.description import Description, Source, read_manifest
from rdlib._workflow.replication.package import Package


def _text(value: object) -> str:
    """Text that stays text in Markdown, a table's cell included."""
    return (
        re.sub(r"([\\`*_<>\[\]|$])", r"\\\1", " ".join(str(value).split())) or "**To be supplied.**"
    )


def render_readme(
    package: Package,
    description: Description,
    sources: Sequence[Source],
    record: dict[str, Any],
    files: Sequence[str],
) -> str:
    notebooks = package.notebooks()
    with (package.root / VERDICTS).open(encoding="utf-8", newline="") as table:
        verdicts = list(csv.DictReader(table))
    differing = Counter(
        (
            row["paper"],
            row["exhibit"],
            row["status"],
            row["note"].partition(" Repeating the slip")[0],
        )
        for row in verdicts
        if row["status"] in ("explained", "unexplained", "not-checked")
    )
    paths = {notebook.name: notebook.path.name for notebook in notebooks}
    exhibits = [
        (label, paths[notebook], [row["file"] for row in rows])
        for (notebook, label, _), rows in itertools.groupby(
            package.exhibits(),
            key=lambda row: (
                row["notebook"],
                ", ".join(filter(None, (row.get("paper"), row.get("exhibit")))),
                Path(row["file"]).with_suffix(""),
            ),
        )
    ]
    listed = {file for _, _, group in exhibits for file in group} | {
        VERDICTS.as_posix(),
        macros.FILE,
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["text"] = _text
    return environment.get_template("README.md.j2").render(
        description=description,
        sources=sources,
        data=[
            (f, (package.root / f).stat().st_size)
            for f in files
            if any(s.covers(f) for s in sources) and (package.root / f).is_file()
        ],
        record=record,
        wheel_data=[each for each in read_manifest(shipped_folder()) if each.redistribute],
        derived=[file for file in record["derived"] if file in files],
        notebooks=notebooks,
        seeds=[
            (n.path.name, p) for n in notebooks for p in n.parameters.values() if "seed" in p.name
        ],
        exhibits=exhibits,
        others=[f for f in files if f.startswith(("figures/", "tables/")) and f not in listed],
        counts=Counter(row["status"] for row in verdicts),
        differing=differing,
        files=files,
        references=dict.fromkeys(
            [*description.references, *(s.citation for s in sources if s.citation)]
        ),
    )
