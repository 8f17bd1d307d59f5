"""The front page of a build, and the links between its pages."""

import html
import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import jinja2
import mistune
from markupsafe import Markup

from rdlib._workflow.replication.collecting import Outcome
from rdlib._workflow.replication.ledger import STATUSES, Verdict
from rdlib._workflow.replication.package import Notebook

_TEMPLATES = Path(__file__).with_name("templates")
_NAVIGATION = '<nav class="pages"></nav>'  # as notebook.html.j2 leaves it


def link_pages(outcome: Outcome, notebooks: Sequence[Notebook]) -> None:
    """Give each page of this run its links: to the front page, to its neighbours, and in its prose
    to the pages of other notebooks."""
    build = outcome.folder / "build"
    shown = [each for each in notebooks if (build / f"{each.path.stem}.html").exists()]
    pages = [f"{quote(each.path.stem)}.html" for each in shown]
    for number, notebook in enumerate(shown):
        if outcome.states.get(notebook.name) != "":
            continue
        links = ['<a href="index.html">All notebooks</a>']
        for other, label in ((number - 1, "Previous"), (number + 1, "Next")):
            if 0 <= other < len(shown):
                title = html.escape(shown[other].title)
                links.append(f'<a href="{pages[other]}">{label}: {title}</a>')
        path = build / f"{notebook.path.stem}.html"
        text = path.read_text(encoding="utf-8")
        text = text.replace(_NAVIGATION, f'<nav class="pages">{"".join(links)}</nav>')
        for page in pages:
            text = text.replace(f'href="{page.removesuffix("html")}ipynb"', f'href="{page}"')
        path.write_text(text, encoding="utf-8", newline="\n")


def _summary(executed: Path) -> dict[str, str]:
    """The paragraph under the title, and the outputs of the cells tagged main-figure and answer."""
    try:
        cells = json.loads(executed.read_bytes())["cells"]
    except (OSError, ValueError, KeyError):
        cells = []

    def tagged(tag: str, kind: str) -> str:
        for cell in (cell for cell in cells if tag in cell["metadata"].get("tags", [])):
            outputs = (output.get("data", {}) for output in cell.get("outputs", []))
            if cell["cell_type"] == "markdown" and kind == "text/markdown":
                return "".join(cell["source"])
            if found := next((data[kind] for data in outputs if kind in data), None):
                return "".join(found)
        return ""

    prose = next(("".join(c["source"]) for c in cells if c["cell_type"] == "markdown"), "")
    question = re.sub(r"(?m)^#.*", "", prose).strip().partition("\n\n")[0]
    render = mistune.create_markdown(escape=True)
    return {
        "question": Markup(render(question)),
        "figure": "".join(tagged("main-figure", "image/png").split()),
        "answer": Markup(render(tagged("answer", "text/markdown"))),
    }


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
                **_summary(folder / "build" / f"{notebook.path.stem}.ipynb"),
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
