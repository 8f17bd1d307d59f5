"""What the search finds, and what must not trip it."""

import numpy as np
import pandas as pd
import pytest

import rdlib as rd
from rdlib._workflow.deposit.leaks.search import search
from rdlib._workflow.deposit.leaks.secrets import Secrets


def people(seed, count=601):
    rng = np.random.default_rng(seed)
    score = rng.normal(60, 12, count)
    return pd.DataFrame(
        {
            "person_id": rng.choice(9_000_000, count, replace=False) + 1_000_000,
            "code": [f"K{number:06d}" for number in rng.choice(10**6, count, replace=False)],
            "region": rng.choice(["North", "South", "East", "West"], count),
            "school": rng.integers(1, 30, count),
            "score": score.round(2),
            "pay": np.exp(9 + score / 60 + rng.normal(0, 0.4, count)).round(2),
            "female": rng.integers(0, 2, count),
        }
    )


ROWS = people(0)
NAMELESS = ROWS[["region", "school", "score", "pay", "female"]]


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    root = tmp_path_factory.mktemp("secret")
    ROWS.to_stata(root / "people.dta", write_index=False)
    derived = pd.DataFrame({"centred": ROWS["score"] - 60, "log_pay": np.log(ROWS["pay"])})
    derived["class_size"] = ROWS["school"] + 10
    derived.to_csv(root / "clean.csv", index=False)
    ROWS.groupby("school")["pay"].mean().to_csv(root / "means.csv")
    return Secrets(root, ["people.dta"], ["clean.csv", "means.csv"], [])


def found(secrets, folder, name, text=None):
    if text is not None:
        (folder / name).write_text(text, encoding="utf-8")
    return " ".join(search({name: folder / name}, secrets).leaks.get(name, []))


LEAKS = {
    "head.txt": repr(NAMELESS.head()),
    "one row.txt": repr(NAMELESS.iloc[17]),
    "one column.txt": repr(NAMELESS["pay"].head()),
    "transposed.txt": repr(NAMELESS.head().T),
    "records.py": repr(NAMELESS.head(3).to_dict("records")),
    "sample.html": NAMELESS.sample(3, random_state=1).to_html(),
    "rounded.tex": NAMELESS.tail().to_latex(index=False, float_format="{:,.1f}".format),
    "two columns.csv": ROWS[["pay", "score"]].sample(6, random_state=2).to_csv(index=False),
    "semicolons.csv": NAMELESS[40:44].to_csv(sep=";", decimal=",", index=False),
    "commas.txt": NAMELESS[50:56].to_string(decimal=",", index=False),
    "shuffled.csv": ROWS[["school"]].sample(frac=1, random_state=3).to_csv(index=False),
    "derived.txt": repr(np.log(ROWS[["pay"]]).head()),
    "code.md": f"We drop {ROWS['code'][300]}, whose pay is odd.",
    "number.py": f"rows = rows[rows.person_id != {ROWS['person_id'][301]}]",
}


@pytest.mark.parametrize("name", LEAKS)
def test_rows_and_identifiers_are_found_and_not_repeated(secrets, tmp_path, name):
    message = found(secrets, tmp_path, name, LEAKS[name])
    assert "people.dta" in message or "clean.csv" in message
    assert not any(
        str(value) in message for value in ROWS[["code", "person_id", "pay"]].values.flat
    )


def test_the_rows_are_named(secrets, tmp_path):
    assert "rows 41, 42, 43, 44 of people.dta" in found(
        secrets, tmp_path, "a.csv", ROWS[40:44].to_csv()
    )


@pytest.mark.parametrize(
    "name", ["a.parquet", "a.xlsx", "a.dta", "a.csv.gz", "a.csv.zip", "a.json"]
)
def test_rows_in_another_format(secrets, tmp_path, name):
    writer = {"parquet": "to_parquet", "xlsx": "to_excel", "dta": "to_stata"}.get(
        name[2:], "to_csv"
    )
    options = {"orient": "records"} if name == "a.json" else {}
    getattr(NAMELESS[100:130], "to_json" if options else writer)(tmp_path / name, **options)
    assert "of people.dta" in found(secrets, tmp_path, name)


@pytest.mark.parametrize("seed", range(3))
def test_summaries_estimates_and_other_people_do_not_trip_it(tmp_path, seed):
    rows = people(seed).assign(log_pay=lambda rows: np.log(rows["pay"]))
    rows.to_csv(tmp_path / "people.csv", index=False)
    numbers, design = rows.select_dtypes("number"), rd.Design(rows, "pay", "score", 60)
    by_school = numbers.drop(columns="person_id").groupby("school")
    by_school.mean().to_csv(tmp_path / "means.csv")
    secrets = Secrets(tmp_path, ["people.csv"], ["means.csv"], [])
    harmless = [
        numbers.describe(),
        numbers.describe().T,
        numbers.median(),
        numbers.max(),
        numbers.drop(columns="person_id").quantile(np.arange(1, 10) / 10, interpolation="lower"),
        by_school.mean(),
        by_school.median().reset_index(),
        by_school["pay"].median(),
        by_school["pay"].agg(["min", "median", "max", "size"]),
        pd.crosstab(rows["region"], rows["female"]),
        rd.table([rd.robust(design), rd.honest(design)]).to_frame(),
        people(seed + 100).drop(columns=["code", "person_id"]),
    ]
    assert [found(secrets, tmp_path, "a.txt", each.to_string()) for each in harmless] == [""] * 12


def test_what_is_derived_from_shared_data_alone_is_no_secret(tmp_path):
    ROWS.to_csv(tmp_path / "people.csv")
    public = people(1)
    public.to_csv(tmp_path / "public.csv", index=False)
    public.query("female == 1").to_csv(tmp_path / "women.csv", index=False)
    secrets = Secrets(tmp_path, ["people.csv"], ["women.csv"], ["public.csv"])
    assert found(secrets, tmp_path, "public.csv") == ""


def test_every_sheet_is_secret_and_an_unreadable_file_is_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        people(1)[:20].to_excel(book, sheet_name="a")
        ROWS[:20].to_excel(book, sheet_name="b")
    ROWS.to_pickle(tmp_path / "rows.pkl")
    secrets = Secrets(tmp_path, ["book.xlsx", "rows.pkl"], [], [])
    assert "of book.xlsx" in found(secrets, tmp_path, "a.txt", repr(ROWS.head()))
    assert "is a copy of rows.pkl" in found(secrets, tmp_path, "rows.pkl")
    assert secrets.notes == ["rows.pkl: only exact copies, as it cannot be read as a table"]
