"""Macros, and tables made by other means."""

import pytest
from packages import command, write_notebook
from typesetting import faults, needs_pdflatex

import rdlib as rd

pytestmark = pytest.mark.usefixtures("no_kernels")

START = "import rdlib as rd; exhibits = rd.Exhibits('any')"


@pytest.fixture
def paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_notebook(tmp_path, "01_a", START, "exhibits.number('effect', -7.68 * scale, 1)")
    write_notebook(tmp_path, "02_b", START, "exhibits.number('rows', 12345)")
    assert command("replicate").exit_code == 0
    return tmp_path


def macros(paper):
    lines = (paper / "tables/numbers.tex").read_text().splitlines()
    return [line.removeprefix("\\newcommand") for line in lines if not line.startswith("%")]


def test_notebooks_share_the_file_and_a_partial_run_keeps_the_others_numbers(paper):
    assert macros(paper) == [r"{\effect}{\ensuremath{-}7.7}", r"{\rows}{12{,}345}"]
    write_notebook(paper, "01_a", START, "exhibits.number('other', 2, 2)")
    assert command("replicate", "a").exit_code == 0
    assert macros(paper) == [r"{\other}{2.00}", r"{\rows}{12{,}345}"]
    write_notebook(paper, "02_b", START, "exhibits.number('other', 3)")
    assert "Both a and b define the number other" in command("replicate").stderr


@needs_pdflatex
def test_the_macros_compile_in_prose_and_in_formulas(paper):
    assert faults(paper, r"\input{tables/numbers} \effect, $\effect < \rows$") == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("effect_2", 1.5, 1), "Try 'effectTwo'"),
        (("beta", 1.5, 1), "Try 'myBeta'"),
        (("effect", float("nan"), 1), "must be a number"),
        (("effect", 1.5), "Give digits="),
    ],
)
def test_a_number_that_latex_could_not_use_is_refused(arguments, message):
    with pytest.raises(rd.RDError, match=message):
        rd.Exhibits("any").number(*arguments)


def test_a_table_made_by_other_means(paper):
    (paper / "notebooks/exhibits.csv").write_text("notebook,file\nc,tables/own.tex\n")
    write_notebook(paper, "03_c", "open('../tables/own.tex', 'w').write('a & b')")
    assert "exhibits.text(filename, text)" in command("replicate").stderr
    write_notebook(paper, "03_c", START, "exhibits.text('own.tex', 'a & c')")
    assert command("replicate").exit_code == 0
    assert (paper / "tables/own.tex").read_text() == "a & c"
    with pytest.raises(rd.RDError, match="cannot name an exhibit"):
        rd.Exhibits("any").text("../own.tex", "")
