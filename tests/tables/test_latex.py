import shutil

import numpy as np
import pandas as pd
import pytest
from typesetting import faults, in_a_float, needs_pdflatex

import rdlib as rd
from rdlib._tables.latex_text import escape_latex


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("≥65", r"$\geq$65"),
        ("Δpay", r"$\Delta$pay"),
        ("Kolesa\u0301r", "Kolesár"),
        ("τ\u0302 R²", r"$\hat{\tau}$ R\textsuperscript{2}"),
        ("--keep", "-{}-keep"),
    ],
)
def test_symbols_keep_their_meaning(text, latex):
    assert escape_latex(text) == latex


@needs_pdflatex
@pytest.mark.parametrize("options", ["10pt", "12pt"])
def test_our_own_tables_compile_and_each_fits_one_float(root, tmp_path, options):
    names = [path.name for path in sorted(root.glob("tables/*.tex"))]
    assert names
    for name in names:
        shutil.copy(root / "tables" / name, tmp_path)
    assert faults(tmp_path, "\n".join(map(in_a_float, names)), options) == []


@needs_pdflatex
def test_any_character_compiles(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), 0x2713, 0x4E2D, 0xFB01, 0xFEFF, 0x1F600]
    labels = ["".join(map(chr, codes[start : start + 12])) for start in range(0, len(codes), 12)]
    rd.Exhibits("demo", tmp_path).table("t", pd.DataFrame({"a": 1}, index=labels), "中\r^^M")
    assert faults(tmp_path, r"\input{tables/t}") == []


@needs_pdflatex
@pytest.mark.slow
def test_tables_of_any_shape_fit_and_lose_no_cell(tmp_path):
    rng, exhibits, body = np.random.default_rng(0), rd.Exhibits("demo", tmp_path), ""
    words = ["Mean", "WAGE", "of", "log_household_consumption_per_adult_equivalent", "Δ≥5%", "[a]"]
    for number in range(12):
        shape = rng.choice([1, 6, 30, 90]), rng.choice([1, 4, 9, 25])
        index, columns = (
            [" ".join([*rng.choice(words, rng.choice([0, 1, 8])), str(i)]) for i in range(count)]
            for count in shape
        )
        values = rng.normal(size=shape) * 10.0 ** rng.integers(0, 8)
        frame = pd.DataFrame(values, index=index, columns=columns)
        latex = exhibits.table(f"t{number}", {" ".join(words * 2): frame, "B": frame[:1]}).latex()
        assert all(f"{abs(value):,.3f}" in latex for value in values.flat)
        body += f"\\input{{tables/t{number}}}\n\n"
    assert faults(tmp_path, body) == faults(tmp_path, body, "11pt") == []
