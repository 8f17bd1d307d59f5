"""From a user's file and flags to the parameters of the report."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rdlib._core.design import Design, cells_of
from rdlib._core.fit import fit
from rdlib._core.window import Specification
from rdlib._data.cell_format import is_cell_table
from rdlib._data.columns import fold
from rdlib._data.errors import RDError
from rdlib._data.reading.raw import Options
from rdlib._data.reading.read import interpret, load
from rdlib._data.scores import number_or_time

_LISTS = ("covariates", "balance", "categorical")


def prepare(file: Path, options: Options, settings: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """The notebook's parameters, once the file is seen to give a design, and whether fuzzy."""
    named = [settings[role] for role in ("outcome", "running") if settings[role]]
    with warnings.catch_warnings(action="ignore"):  # the report repeats them
        raw = load(file, options, named)
    header = set(map(fold, raw.frame.columns))
    settings = settings | {key: _split(settings[key], header) for key in _LISTS}
    others = {fold(name): name for name in settings["covariates"] + settings["balance"]}
    for name in settings["categorical"]:
        if fold(name) not in others:
            raise RDError(f"--categorical names {name!r}. Add it to --covariates or --balance.")
    settings["categorical"] = [others[fold(name)] for name in settings["categorical"]]
    rule = {"treated": settings["treated"], "donut": settings["donut"], "unit": settings["unit"]}
    cutoff = number_or_time(settings["cutoff"])
    settings["cell_table"] = is_cell_table(raw.frame, versioned=bool(named))
    if settings["cell_table"]:
        for role in ("treatment", "weights", "balance"):
            if settings[role]:
                raise RDError(f"{file.name} is a cell table, so --{role} cannot apply. Drop it.")
        keys = {"cluster": settings["cluster"], "absorb": settings["covariates"]}
        design = Design.from_cells(interpret(raw, options, None), cutoff, **keys, **rule)
    else:
        if len(named) < 2:
            raise RDError("Name the columns with --outcome and --running.")
        roles = {
            role: settings[role]
            for role in ("outcome", "running", "treatment", "weights", "cluster")
        }
        columns = [*filter(None, roles.values()), *settings["covariates"], *settings["balance"]]
        codes = {settings["cluster"], *settings["categorical"]}
        with warnings.catch_warnings(action="ignore"):  # codes may mix numbers and words
            data = interpret(raw, options, columns, strict=set(columns) - codes)
        data = data.astype(dict.fromkeys(settings["categorical"], "category"))
        design = Design(data, cutoff=cutoff, covariates=settings["covariates"], **roles, **rule)
    # Without even a line through each side, the report would be empty.
    fit(
        cells_of(design),
        Specification(settings["bandwidth"] or math.inf, kernel=settings["kernel"]),
    )
    reading = asdict(options) | {"missing": list(options.missing)}
    return {"data_file": str(file.resolve())} | settings | reading, design.treatment is not None


def _split(values: Sequence[str], header: set[str]) -> list[str]:
    """Allows `--covariates a,b`, unless a column has that very name."""
    parts = ([value] if fold(value) in header else value.split(",") for value in values)
    return [name.strip() for name in itertools.chain(*parts)]
