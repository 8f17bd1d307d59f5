"""The HTML pages of a build: one per notebook, and the front page."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from rdlib._workflow.replication.collecting import Outcome
from rdlib._workflow.replication.ledger import STATUSES, Verdict
from rdlib._workflow.replication.package import Notebook

_TEMPLATES = Path(__file__).with_name("templates")


def notebook_page(notebook: Any, title: str) -> str:
    """A page that needs no network, unless the prose has mathematics for MathJax to set."""
    from nbconvert import HTMLExporter  # slow to import, and only workers need it

    exporter = HTMLExporter(
        template_file="notebook.html.j2", extra_template_paths=[str(_TEMPLATES)]
    )
    maths = any("$" in cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return exporter.from_notebook_node(notebook, {"metadata": {"name": title}, "maths": maths})[0]


def front_page(outcome: Outcome, notebooks: Sequence[Notebook], verdicts: Sequence[Verdict]) -> str:
    folder, states = outcome.folder, outcome.states
    by_key = {verdict[:3]: verdict for verdict in verdicts}
    sections = []
    for notebook in notebooks:
        own = [by_key[entry.key] for entry in notebook.printed if entry.key in by_key]
        page = f"{notebook.path.stem}.html"
        fresh = states.get(notebook.name) == ""
        sections.append(
            {
                "name": notebook.name,
                "title": notebook.title,
                "page": page if (folder / "build" / page).exists() else "",
                "problem": states.get(notebook.name),
                "skipped": outcome.skipped.get(notebook.name),
                "counts": Counter(verdict.status for verdict in own),
                "verdicts": own,
                "files": [file for file in notebook.exhibits if fresh and (folder / file).exists()],
            }
        )
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("front.html.j2").render(
        sections=sections,
        statuses=STATUSES,
        totals=Counter(verdict.status for verdict in verdicts),
        changed=outcome.changed,
        problems=outcome.problems,
        notes=outcome.notes,
        incomplete=bool(outcome.lacking),
    )
