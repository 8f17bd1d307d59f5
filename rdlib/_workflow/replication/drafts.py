"""`rdlib ledger`: lines for the ledger, from what the notebooks recorded."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import astuple, fields

from rdlib._data.errors import RDError
from rdlib._data.files import replacing
from rdlib._tables.csv_text import inert
from rdlib._workflow.replication.description import read_description
from rdlib._workflow.replication.ledger import Printed
from rdlib._workflow.replication.manuscript import Manuscript
from rdlib._workflow.replication.package import Notebook, Package
from rdlib._workflow.replication.records import kept_records, read_file


def draft(package: Package, names: Sequence[str]) -> list[tuple[Notebook, list[Printed]]]:
    """For each notebook, a line for every recorded number that its ledger lacks."""
    notebooks = package.notebooks(names)
    paths = [kept_records(package.root, notebook.name) for notebook in notebooks]
    if not any(path.exists() for path in paths):
        raise RDError("No numbers are on record. Call exhibits.record, and run `make` first.")
    name = read_description(package.root).manuscript
    manuscript = Manuscript(package.root, name) if name else None
    drafts = []
    for notebook, path in zip(notebooks, paths, strict=True):
        known, lines = {entry.key for entry in notebook.printed}, []
        for key, found in read_file(path).items():
            if key not in known and found.shown != "" and math.isfinite(found.value):
                typed = found.shown or (manuscript.digits_for(found.value) if manuscript else "")
                lines.append(Printed(*key, (typed or _digits(found.value)).replace("−", "-")))
        drafts.append((notebook, lines))
    return drafts


def _digits(value: float) -> str:
    if value.is_integer():
        return f"{value:z.0f}"
    power = math.floor(math.log10(abs(value)))
    return f"{value:.{max(3, 1 - power) if power < 2 else 1}f}"


def as_ledger(entries: Sequence[Printed]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(field.name for field in fields(Printed))
    writer.writerows(map(inert, astuple(entry)) for entry in entries)
    return text.getvalue()


def add_to_ledger(notebook: Notebook, lines: Sequence[Printed]) -> None:
    with replacing(notebook.ledger) as partial:
        partial.write_text(as_ledger([*notebook.printed, *lines]), encoding="utf-8", newline="\n")
