"""A replication package: its notebooks, and what each of them owes."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rdlib._data.errors import RDError, suggest
from rdlib._data.locations import shipped_folder
from rdlib._workflow.replication.ledger import Printed, read_ledger
from rdlib._workflow.replication.parameters import Parameter, read_parameters, with_injected
from rdlib._workflow.sheets import read_csv

_NUMBERED = re.compile(r"\d+_(?P<name>.+)\.ipynb")


@dataclass(frozen=True)
class Notebook:
    name: str
    path: Path
    title: str
    n_cells: int
    code: list[str]  # each cell's source, or "" for prose
    parameters: dict[str, Parameter]
    ledger: Path
    printed: list[Printed]
    exhibits: list[str]  # the files that it must write, such as "figures/figure_2.pdf"


@dataclass(frozen=True)
class Package:
    root: Path
    shipped: bool  # true when the working directory is in no package of its own

    @classmethod
    def around(cls, folder: Path) -> "Package":
        """The package that `folder` is in, or else the one that ships with rdlib."""
        for root in (folder, *folder.parents):
            marked = (root / "data" / "published").is_dir() or (root / "deposit.toml").is_file()
            if marked and (root / "notebooks").is_dir():
                return cls(root, shipped=False)
        return cls(shipped_folder(), shipped=True)

    @classmethod
    def own(cls, folder: Path) -> "Package":
        """The package that `folder` is in, for work that must not touch the shipped one."""
        if (package := cls.around(folder)).shipped:
            raise RDError("This folder is in no replication package. Start one with `rdlib new`.")
        return package

    def paths(self) -> dict[str, Path]:
        """The numbered notebooks, by name, in the order of their numbers."""
        found: dict[str, Path] = {}
        for path in sorted((self.root / "notebooks").glob("*.ipynb")):
            if numbered := _NUMBERED.fullmatch(path.name):
                if twin := found.get(numbered["name"]):
                    raise RDError(f"{twin.name} and {path.name} have the same name. Rename one.")
                found[numbered["name"]] = path
        if not found:
            raise RDError(f"{self.root / 'notebooks'} has no notebook named like 01_name.ipynb.")
        return dict(sorted(found.items(), key=lambda item: int(item[1].name.partition("_")[0])))

    def misnamed(self) -> list[str]:
        """Notebooks that start with a number, and so were meant to run, but do not."""
        paths = sorted((self.root / "notebooks").glob("[0-9]*.ipynb"))
        return [path.name for path in paths if not _NUMBERED.fullmatch(path.name)]

    def notebooks(self, names: Sequence[str] = ()) -> list[Notebook]:
        """The named notebooks, or all of them, each read and checked before any is run."""
        paths = self.paths()
        for name in names:
            if name not in paths:
                raise RDError(
                    f"There is no notebook {name!r}.{suggest(name, paths)} "
                    f"The notebooks are {', '.join(paths)}."
                )
        exhibits: dict[str, list[str]] = {}
        for row in self.exhibits():
            exhibits.setdefault(row["notebook"], []).append(row["file"])
        ledgers = {path.stem for path in (self.root / "data" / "published").glob("*.csv")}
        if not names and (orphans := (ledgers | exhibits.keys()) - paths.keys()):
            raise RDError(
                f"Printed numbers or exhibits are listed for {', '.join(sorted(orphans))}, "
                "but there is no such notebook to regenerate them."
            )
        return [
            read_notebook(name, path, exhibits.get(name, []))
            for name, path in paths.items()
            if not names or name in names
        ]

    def exhibits(self) -> list[dict[str, str]]:
        path = self.root / "notebooks" / "exhibits.csv"
        rows = read_csv(path, ("notebook", "file"), ("paper", "exhibit")) if path.exists() else []
        return [row for _, row in rows]


def read_notebook(name: str, path: Path, exhibits: Sequence[str] = ()) -> Notebook:
    cells = _read_cells(path)
    prose = "\n".join(source for kind, _, source in cells if kind == "markdown")
    heading = re.search(r"^# (.+)", prose, flags=re.MULTILINE)
    ledger = path.parent.parent / "data" / "published" / f"{name}.csv"
    declarations = [source for _, tags, source in cells if "parameters" in tags]
    injected = [source for _, tags, source in cells if "injected-parameters" in tags]
    return Notebook(
        name=name,
        path=path,
        title=heading[1] if heading else name,
        n_cells=len(cells),
        code=[source if kind == "code" else "" for kind, _, source in cells],
        parameters=with_injected(read_parameters(declarations, path.name), injected),
        ledger=ledger,
        printed=read_ledger(ledger) if ledger.exists() else [],
        exhibits=list(exhibits),
    )


def _read_cells(path: Path) -> list[tuple[str, list[str], str]]:
    """Each cell's type, tags and source. Plain JSON, since nbformat takes a second to import."""
    try:
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        return [
            (c["cell_type"], c["metadata"].get("tags", []), "".join(c["source"])) for c in cells
        ]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise RDError(f"{path} cannot be read as a notebook: {error!r}") from None
