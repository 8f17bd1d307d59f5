import zipfile

import pytest
from packages import HEADER, command, write_notebook

from rdlib._workflow.replication.ledger import read_ledger
from rdlib._workflow.replication.manuscript import Manuscript


def has(folder, text, printed):
    (folder / "paper.tex").write_text(text, encoding="utf-8")
    return not Manuscript(folder, "paper.tex").fault(printed)


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("It is 7.7.", "7.7"),
        (r"by 7.7\% in all", "7.7%"),
        (r"a 5\% level and 7.7", "7.7"),
        (r"$-$0.190$^{***}$ & (0.051)", "−0.190***"),
        (r"$\hat\tau=-.19$", "-0.19"),
        (r"\ensuremath{-}1{,}234.5", "-1234.5"),
        (r"& --0.19\sym{**} \\", "-0.19"),
        (r"\textbf{-0.19}", "-0.19"),
        ("from 1.9--7.5", "7.5"),
        ("[-1.92,7.48]", "7.48"),
        ("[-1.92,7.48]", "-1.92"),
        (r"\num{73954} and \$12", "73,954"),
        (r"$\approx7.7$", "7.7"),
        (r"$p<0.001$", "<0.001"),
        (r"US\$1,200", "1,200"),
        (r"\phantom{-}0.52 & \phantom{0}7.52", "0.52"),
        (r"\phantom{0}7.52", "7.52"),
        (r"\(-\)0.52", "-0.52"),
        (r"$-\,0.52$", "-0.52"),
        (r"$1.2\times10^{-3}$", "1.2e-3"),
        (r"\newcommand{\a}[1]{#1} \quad\a{7.7}", "7.7"),
        ("um 4,70 Punkte", "4.70"),
        (r"\multicolumn{1}{c}{7.7}", "7.7"),
        (r"\newcommand{\a}{7.7}\def\b{\a} It is \b.", "7.7"),
    ],
)
def test_a_value_is_found_however_it_is_set(tmp_path, text, printed):
    assert has(tmp_path, text, printed)


@pytest.mark.parametrize(
    "text",
    [
        "17.7, 7.75, 7.70, 0.7.7 and 1,007.7",
        "$-7.7$ and $-$7.7",
        r"\(-\)7.7, $-\,7.7$ and \def\a{7.7}$-\a$",
        r"$7.7 \times 10^{-5}$",
        r"\newcommand{\a}{7.7}\renewcommand{\a}{11.0} \a",
        "11.0 % it was 7.7",
        r"11.0 \\% it was 7.7",
        r"\iffalse 7.7 \fi \begin{comment} 7.7 \end{comment} \end{document} 7.7",
        r"\newcommand{\effect}{7.7} It is 11.0, in \effects",
        r"\vspace{7.7mm} \\[7.7pt] \includegraphics[scale=7.7]{a} \label{t:7.7} p{7.7\linewidth}",
    ],
)
def test_a_value_that_the_reader_does_not_see_is_not_found(tmp_path, text):
    assert not has(tmp_path, text, "7.7")


@pytest.mark.parametrize(
    "text",
    [
        r"\input{parts/a}",
        r"\include{parts/a.tex}",
        r"\input parts/a ",
        r"\subimport{parts/}{b}",
        r"\newcommand{\here}{parts}\input{\here/b}",
        r"\newcommand{\estauto}[2]{\begin{tabular}{#2}\input{parts/#1}} \estauto{b}{ll}",
    ],
)
def test_inputs_are_followed(tmp_path, text):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/a.tex").write_text(r"\input{parts/b} \input{parts/a}")
    (tmp_path / "parts/b.tex").write_bytes("é 7.7".encode("cp1252"))
    assert has(tmp_path, text, "7.7")
    assert not has(tmp_path, f"% {text}", "7.7")


def test_a_limit_must_point_the_right_way(tmp_path):
    assert not has(tmp_path, "$p>0.001$", "<0.001")


def test_a_word_file(tmp_path):
    runs = "<w:t>7.</w:t><w:t>7</w:t></w:p><w:t>5</w:t><w:delText> 11.0</w:delText>"
    with zipfile.ZipFile(tmp_path / "a.docx", "w") as archive:
        archive.writestr("word/document.xml", runs)
    manuscript = Manuscript(tmp_path, "a.docx")
    assert [bool(manuscript.fault(each)) for each in ("7.7", "11.0")] == [False, True]


@pytest.fixture
def paper(tmp_path, monkeypatch, no_kernels):
    monkeypatch.chdir(tmp_path)
    code = """
import rdlib as rd
exhibits = rd.Exhibits("main")
exhibits.record("Paper", "Text", {"effect": 7.68, "=share": 0.12345, "other": 2.71828})
lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", 0)
exhibits.record("Paper", "Table 1", rd.table([rd.local_poly(lee, 10)], digits=2, rows=["estimate"]))
"""
    write_notebook(tmp_path, "01_main", code)
    (tmp_path / "data/published/main.csv").write_text(HEADER + "Paper,Text,effect,7.7\n")
    (tmp_path / "deposit.toml").write_text('manuscript = "paper.tex"')
    (tmp_path / "paper.tex").write_text("It is 7.7, or 0.12 of 5.94, and 2.718.")
    assert command("replicate").exit_code == 0
    return tmp_path


def test_editing_needs_no_run_but_a_wrong_number_fails_both_commands(paper):
    for file in ("paper.tex", "paper.aux", "paper.log", "paper.pdf", "paper.synctex.gz"):
        (paper / file).write_text("The effect is 7.7.")
    assert command("archive").exit_code == 0
    (paper / "paper.tex").write_text("The effect is 11.0.")
    for name in ("archive", "replicate"):
        result = command(name)
        assert (result.exit_code, "Paper, Text, effect" in result.stderr) == (1, True)
        assert "paper.tex does not have 7.7" in result.stderr


def test_drafts_add_to_the_ledger_only_when_asked(paper):
    ledger = paper / "data/published/main.csv"
    assert "Paper,Table 1,(1) estimate,5.94," in command("ledger").stdout
    assert len(read_ledger(ledger)) == 1
    command("ledger", "--write")
    assert [(line.entry, line.printed) for line in read_ledger(ledger)] == [
        ("effect", "7.7"),
        ("=share", "0.12"),
        ("other", "2.718"),
        ("(1) estimate", "5.94"),
    ]
    assert command("replicate").stdout.startswith("4 printed numbers: 4 match")
