"""An executed notebook as a page, with its formulas drawn so that it needs no network."""

import base64
import html
import io
import re
from pathlib import Path
from typing import Any

from jinja2 import pass_context
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

_TEMPLATES = Path(__file__).with_name("templates")
_SIZE = 13  # points
_LEFT_OVER = '<span class="for-mathjax">'


def notebook_page(notebook: Any, title: str) -> str:
    """Only a formula that matplotlib cannot set makes the page ask the network for MathJax."""
    exporter = _Exporter(template_file="notebook.html.j2", extra_template_paths=[str(_TEMPLATES)])
    resources = {"metadata": {"name": title}, "maths": False}
    page = exporter.from_notebook_node(notebook, resources)[0]
    if _LEFT_OVER in page:
        page = exporter.from_notebook_node(notebook, resources | {"maths": True})[0]
    return page


def _drawn(formula: str, is_displayed: bool) -> str | None:
    import matplotlib  # slow to import, and most notebooks need none of it here
    from matplotlib import font_manager, mathtext

    source = re.sub(r"\\(le|ge|ne)(?![a-zA-Z])", r"\\\1q", " ".join(formula.split()))
    if is_displayed:
        source = source.replace(r"\frac", r"\dfrac")
    font, drawing = font_manager.FontProperties(size=_SIZE, math_fontfamily="cm"), io.BytesIO()
    try:
        with matplotlib.rc_context({"svg.fonttype": "path", "savefig.transparent": True}):
            depth = mathtext.math_to_image(f"${source}$", drawing, font, format="svg")
    except ValueError:
        return None
    # Without its date, a drawing is the same on every run.
    svg = re.sub(rb"(?s)<metadata>.*?</metadata>", b"", drawing.getvalue())
    address = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    style = "display: block; margin: 1em 2em" if is_displayed else f"vertical-align: {-depth:.1f}pt"
    return f'<img class="formula" alt="{html.escape(formula)}" style="{style}" src="{address}">'


class _Renderer(IPythonRenderer):
    def block_math(self, body: str) -> str:
        return _drawn(body, True) or f"{_LEFT_OVER}{super().block_math(body)}</span>"

    def inline_math(self, body: str) -> str:
        return _drawn(body, False) or f"{_LEFT_OVER}{super().inline_math(body)}</span>"

    def latex_environment(self, name: str, body: str) -> str:
        drawn = _drawn(body, True) if name.rstrip("*") == "equation" else None
        return drawn or f"{_LEFT_OVER}{super().latex_environment(name, body)}</span>"


class _Exporter(HTMLExporter):
    @pass_context
    def markdown2html(self, context: Any, source: str) -> str:
        attachments = context.get("cell", {}).get("attachments", {})
        renderer = _Renderer(escape=False, attachments=attachments)
        return MarkdownWithMath(renderer=renderer).render(source)
