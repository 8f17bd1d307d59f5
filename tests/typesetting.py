"""Compile LaTeX, and say what went wrong or did not fit."""

import re
import shutil
import subprocess

import pytest

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def faults(folder, body, options=""):
    preamble = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}"
    text = f"{preamble}\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (folder / "test.tex").write_text(text, encoding="utf-8")
    subprocess.run(["pdflatex", "-interaction=batchmode", "test"], cwd=folder, capture_output=True)
    log = (folder / "test.log").read_text(errors="replace")
    assert "Output written" in log
    return re.findall(r"^(?:!|Overfull|Missing character|.*Float too large).*", log, re.MULTILINE)


def in_a_float(name):
    return rf"\begin{{table}}\centering\caption{{A table}}\input{{{name}}}\end{{table}}\clearpage"
