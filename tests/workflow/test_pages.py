"""The front page, and the notebooks' pages."""

import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from packages import command, write_notebook

from rdlib._workflow.replication.notebook_page import notebook_page
from rdlib._workflow.replication.pages import _summary


def page_of(text):
    return notebook_page(new_notebook(cells=[new_markdown_cell(text)]), "A title")


def test_formulas_are_drawn_alike_each_time_and_need_no_network():
    text = r"Let $\hat\tau \le 1$." + "\n\n$$\\frac{a}{\\text{max}(b)}\n= c$$\n\n`$code$`"
    page = page_of(text)
    assert (page.count('<img alt="\\'), "<script" in page, "$code$" in page) == (2, False, True)
    assert re.findall('src="[^"]*"', page) == re.findall('src="[^"]*"', page_of(text))


@pytest.mark.parametrize("text", [r"$\unknown{x}$", r"\begin{align} a &= b \end{align}"])
def test_any_other_formula_is_left_to_mathjax(text):
    assert "MathJax" in page_of(text)


def test_our_notebooks_have_a_question_a_figure_an_answer_and_drawn_formulas(root):
    for path in root.glob("notebooks/[0-9]*.ipynb"):
        summary = _summary(path)
        assert "?" in summary["question"] and summary["figure"] and summary["answer"], path
        prose = [cell for cell in nbformat.read(path, 4).cells if "$" in cell.source]
        assert any("$$" in cell.source for cell in prose), path
        prose = [cell for cell in prose if cell.cell_type == "markdown"]
        assert "<script" not in notebook_page(new_notebook(cells=prose), ""), path


def test_an_answer_stays_text(tmp_path):
    answer = new_code_cell(metadata={"tags": ["answer"]})
    answer.outputs = [new_output("display_data", {"text/markdown": "<b>Yes</b>, *3*"})]
    cells = [new_markdown_cell("# Title\n\nIs it?\n\nMore."), answer]
    nbformat.write(new_notebook(cells=cells), tmp_path / "a.ipynb")
    summary = _summary(tmp_path / "a.ipynb")
    assert summary["question"] == "<p>Is it?</p>\n"
    assert summary["answer"] == "<p>&lt;b&gt;Yes&lt;/b&gt;, <em>3</em></p>\n"


def test_pages_link_back_and_to_each_other(tmp_path, monkeypatch, no_kernels):
    monkeypatch.chdir(tmp_path)
    for name in ("01_a", "02_b", "03_c"):
        write_notebook(tmp_path, name)
    assert command("replicate").exit_code == 0
    page = (tmp_path / "build/02_b.html").read_text()
    for link in ('"index.html"', '"01_a.html">Previous', '"03_c.html">Next', '"01_a.html">a link'):
        assert link in page
