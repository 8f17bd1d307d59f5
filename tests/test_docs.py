"""The documentation's examples run, its links lead somewhere, and its counts are current."""

import inspect
import re
from pathlib import Path

import pandas as pd
import pytest

import rdlib as rd

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_and_links(page, tmp_path, monkeypatch):
    text, scope = page.read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL):
        exec(example, scope)
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = [*rd.__all__, *(f"plot.{name}" for name in rd.plot.__all__)]
    assert [name for name in names if f"rd.{name}" not in text] == []


def test_the_readme_has_the_ledgers_counts():
    status = pd.read_csv(ROOT / "tables/replication.csv")["status"]
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    sentences = re.search(r"checks \d+ of the \d+ printed[^.]+\.[^.]+", text)[0]
    unchecked = status.eq("not-checked").sum()
    counts = [len(status) - unchecked, len(status), unchecked]
    counts += [
        status.eq(each).sum() for each in ("match", "within-noise", "explained", "unexplained")
    ]
    assert list(map(int, re.findall(r"\d+", sentences))) == counts


def public_functions():
    for module in (rd, rd.plot, rd.simulation, rd.datasets):
        for value in (getattr(module, name) for name in module.__all__):
            members = vars(value).items() if inspect.isclass(value) else [("", value)]
            for name, member in members:
                member = getattr(member, "__func__", member)
                if inspect.isfunction(member) and not name.startswith("_"):
                    yield member


def test_every_public_function_describes_its_arguments_and_result_and_has_an_example():
    lacking = []
    for function in public_functions():
        text, signature = inspect.getdoc(function), inspect.signature(function)
        headings = re.findall(
            r"(?m)^\S.*", text.partition("Parameters\n")[2].partition("Returns")[0]
        )
        wanted = {*signature.parameters} - {"self", "cls", *re.findall(r"\w+", " ".join(headings))}
        sections = ["Examples"] + ([] if signature.return_annotation is None else ["Returns"])
        wanted |= {section for section in sections if f"{section}\n---" not in text}
        lacking += [f"{function.__qualname__}: {name}" for name in sorted(wanted)]
    assert lacking == []
