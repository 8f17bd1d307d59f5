import math
import shutil

import pandas as pd
import pytest
from packages import HEADER, rdlib

import rdlib as rd
from rdlib._workflow.replication.ledger import (
    COARSE,
    Printed,
    Regenerated,
    judge,
    judge_all,
    read_ledger,
)


@pytest.mark.parametrize(
    ("printed", "ledger", "found", "status"),
    [
        ("0.050", {}, Regenerated(0.0504), "match"),
        ("0.050", {}, Regenerated(0.0506), "mismatch"),
        ("0.05", {}, Regenerated(0.054), "match"),
        ("−0.011", {}, Regenerated(-0.0106), "match"),
        ("−0.011", {}, Regenerated(0.011), "mismatch"),
        ("73,954", {}, Regenerated(73954), "match"),
        ("1", {}, Regenerated(math.nan), "mismatch"),
        ("1", {}, Regenerated(math.inf), "mismatch"),
        ("1", {}, None, "mismatch"),
        ("0.50", {"pinned": "0.612"}, Regenerated(0.6121), "explained"),
        ("0.50", {"pinned": "0.612", "cause": "unknown"}, Regenerated(0.6121), "unexplained"),
        ("0.50", {"pinned": "0.612", "cause": "unknown"}, Regenerated(0.62), "mismatch"),
        ("0.50", {"pinned": "0.612"}, Regenerated(0.613), "mismatch"),
        ("0.50", {"pinned": "0.612"}, None, "mismatch"),
        ("0.50", {"pinned": "0.612"}, Regenerated(0.612, slip=0.501), "explained"),
        ("0.51", {"pinned": "0.612"}, Regenerated(0.612, slip=0.501), "mismatch"),
        ("0.50", {"noise": "3"}, Regenerated(0.53, error=0.01), "within-noise"),
        ("0.50", {"noise": "3"}, Regenerated(0.54, error=0.01), "mismatch"),
        ("0.50", {"noise": "3"}, Regenerated(0.53), "mismatch"),
        ("0.50", {}, Regenerated(0.53, error=1, low=0, high=1), "mismatch"),
        ("0.50", {"noise": "range"}, Regenerated(0.53, low=0.504, high=0.6), "within-noise"),
        ("0.50", {"noise": "range"}, Regenerated(0.53, low=0.506, high=0.6), "mismatch"),
        ("0.50", {"needs": "external"}, None, "not-checked"),
        ("0.50", {"needs": "unavailable"}, Regenerated(0.6), "mismatch"),
    ],
)
def test_verdicts(printed, ledger, found, status):
    assert judge(Printed("p", "t", "e", printed, **ledger), found).status == status


@pytest.mark.parametrize(
    ("printed", "fits", "does_not"),
    [
        ("0.190***", 0.1904, 0.1906),
        ("(0.051)", 0.051, -0.051),
        ("[–0.051]†", -0.051, 0.051),
        ("(0.051)**", 0.051, 0.052),
        ("7.7%", 7.72, 7.8),
        ("7.7 %", 0.0772, 0.77),
        ("<0.001", 1e-9, 0.0011),
        ("p < .001", 0, -3),
        (">100", 101, math.inf),
        ("-$1,200", -1200.4, 1200),
        ("12 345", 12345, 12),
        ("1.2E-03", 0.00124, 0.00126),
        ("'0.190", 0.19, 0.191),
        ('="0.190"', 0.19, 0.191),
    ],
)
def test_numbers_as_papers_print_them(printed, fits, does_not):
    entry = Printed("p", "t", "e", printed)
    assert [judge(entry, Regenerated(v)).status for v in (fits, does_not)] == ["match", "mismatch"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("start", ["", "sep=;\n"])
@pytest.mark.parametrize(
    ("saved", "meant"),
    [
        (["4,70", "1,234", "1.234", "(0,051)"], ["4.70", "1.234", "1,234", "(0.051)"]),
        (["4.70", "1,234", "1.234", "0.190***"], ["4.70", "1,234", "1.234", "0.190***"]),
    ],
)
def test_a_ledger_with_semicolons_and_an_empty_column(tmp_path, encoding, start, saved, meant):
    lines = [f"Kolesár;Table 1, a;{n};{text};" for n, text in enumerate(saved)]
    text = "\r\n".join([f"{start}Paper;exhibit;entry;printed;", *lines, ";;;;"])
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_ledger(tmp_path / "a.csv") == [
        Printed("Kolesár", "Table 1, a", str(n), text) for n, text in enumerate(meant)
    ]


@pytest.mark.parametrize(
    ("numbers", "warned"),
    [
        ({"2": 2.4, "0.31": 0.312, "435": 435}, ["2"]),
        ({"0.2": 0.24, "0.051": 0.0512}, ["0.2"]),
        ({"0.2": 0.16, "14.6": 14.63}, []),
        ({"2": 2, "0.002": 0.0024, "<1": 0.4}, []),
    ],
)
def test_coarse_digits_get_a_warning(numbers, warned):
    entries = [Printed("p", "t", text, text) for text in numbers]
    verdicts = judge_all(entries, {e.key: Regenerated(numbers[e.printed]) for e in entries})
    assert [each.printed for each in verdicts if each.note == COARSE] == warned


def test_outside_data_leaves_no_excuse():
    assert (
        judge(Printed("p", "t", "e", "1", needs="external"), None, external=True).status
        == "mismatch"
    )


def test_a_stored_ledger_still_opens_also_as_a_spreadsheet_saves_it(tmp_path):
    text = HEADER + 'Kolesár,Table 1, n ,"1,200",1100,3,external,Why.\n,,,,,,,\n'
    (tmp_path / "a.csv").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert read_ledger(tmp_path / "a.csv") == [
        Printed("Kolesár", "Table 1", "n", "1,200", "1100", "3", "external", "Why.")
    ]
    (tmp_path / "a.csv").write_text("printed,entry,exhibit,paper\n.5,e,t,p\n")
    assert read_ledger(tmp_path / "a.csv") == [Printed("p", "t", "e", ".5")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "p,t,e,0.1 0.2", "line 2: printed must be a decimal"),
        (HEADER + 'p,t,e,"0,055"', "line 2: printed must be a decimal"),
        (HEADER + "p,t,e,1\np,t,e,2", "line 3: this entry is listed twice"),
        (HEADER + "p,t,e,1,2", "needs a note"),
        (HEADER + "p,t,e,1,,,,a, b", "too many fields"),
        ("paper,exhibit,entry\n", "no column 'printed'"),
        ("paper,exhibit,entry,printed,pined\n", "Did you mean 'pinned'"),
    ],
)
def test_a_damaged_ledger_names_the_place(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(rd.RDError, match=message):
        read_ledger(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("file", "old", "new", "message", "mismatches"),
    [
        ("data/published/lalive.csv", "(2) EHW SE,2.23", "(2) EHW SE,2.24", "printed 2.24", 1),
        ("data/published/lalive.csv", "8,723", "8,724", "The stated slip gives 8723", 1),
        (
            "notebooks/02_lalive.ipynb",
            r"exhibits.record(PAPER, \"Table 3\", panel_a)",
            "",
            "Not regenerated",
            105,
        ),
        (
            "notebooks/02_lalive.ipynb",
            r"exhibits.figure(\"kolesar_rothe_figure_3\", ax)",
            "",
            "did not write figures/kolesar_rothe_figure_3.pdf",
            0,
        ),
    ],
    ids=["one digit", "one explained digit", "a dropped panel", "a dropped figure"],
)
@pytest.mark.slow
def test_the_real_build_fails_on(root, tmp_path, file, old, new, message, mismatches):
    for folder in ("notebooks", "data/published"):
        shutil.copytree(root / folder, tmp_path / folder)
    text = (tmp_path / file).read_text(encoding="utf-8")
    assert old in text
    (tmp_path / file).write_text(text.replace(old, new), encoding="utf-8")
    result = rdlib(tmp_path, "replicate", "lalive")
    assert (result.returncode, message in result.stderr) == (1, True)
    assert (
        pd.read_csv(tmp_path / "tables/replication.csv")["status"].eq("mismatch").sum()
        == mismatches
    )


def test_tables_2_and_3_as_committed(root):
    verdicts = pd.read_csv(root / "tables/replication.csv")
    tables = verdicts[
        verdicts["paper"].str.startswith("Kolesár")
        & verdicts["exhibit"].isin(["Table 2", "Table 3"])
    ]
    assert tables["status"].value_counts().to_dict() == {"match": 240, "explained": 10}
    assert tables.query("status == 'explained'")["note"].str.contains("Repeating the slip").all()


def test_every_number_that_we_call_explained_is_reproduced_from_its_cause(root):
    verdicts = pd.read_csv(root / "tables/replication.csv")
    notes = verdicts.query("status == 'explained' and printed != '2015'")["note"]  # a misprint
    assert notes.str.contains("Repeating the slip").all()
