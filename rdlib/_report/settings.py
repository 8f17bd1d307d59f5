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
from rdlib._data.conditions import Condition, is_comparison
from rdlib._data.errors import RDError, suggest
from rdlib._data.reading.raw import Options, Raw
from rdlib._data.reading.read import interpret, kept_rows, load
from rdlib._data.scores import number_or_time

_LISTS = ("covariates", "absorb", "balance", "categorical")
_ROLES = ("outcome", "running", "treatment", "weights", "counts", "cluster")


def prepare(file: Path, options: Options, settings: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """The notebook's parameters, once the file is seen to give a design, and whether fuzzy."""
    named = [settings[role] for role in ("outcome", "running") if settings[role]]
    with warnings.catch_warnings(action="ignore"):  # the report repeats them
        raw = load(file, options, named)
        settings = _with_columns(settings, raw)
        settings["cell_table"] = is_cell_table(raw.frame, versioned=bool(named))
        if settings["cell_table"]:
            design = _of_cells(file, raw, options, settings)
        elif len(named) < 2:
            raise RDError("Name the columns with --outcome and --running.")
        else:
            design = _of_rows(raw, options, settings)
    # Without even a line through each side, the report would be empty.
    order = 0 if settings["order"] == 0 else 1
    fit(
        cells_of(design),
        Specification(settings["bandwidth"] or math.inf, order, settings["kernel"]),
    )
    reading = asdict(options) | {"missing": list(options.missing)}
    return {"data_file": str(file.resolve())} | settings | reading, design.treatment is not None


def _with_columns(settings: dict[str, Any], raw: Raw) -> dict[str, Any]:
    """With a list for each flag that takes several columns, and the columns that others imply."""
    header = set(map(fold, raw.frame.columns))
    settings = settings | {key: _split(settings[key], header) for key in _LISTS}
    others = {
        fold(name): name for key in ("absorb", "covariates", "balance") for name in settings[key]
    }
    for name in settings["categorical"]:
        if fold(name) not in others:
            raise RDError(f"--categorical names {name!r}. Add it to --covariates or --balance.")
    settings["categorical"] = [others[fold(name)] for name in settings["categorical"]]
    also, by = [], settings["by"]
    if by is not None:
        also.append(Condition.parse(by, header).column if is_comparison(by, header) else by)
    try:
        number_or_time(settings["cutoff"])
    except RDError as reason:
        if fold(settings["cutoff"]) not in header:
            near = suggest(settings["cutoff"], raw.frame.columns)
            raise RDError(f"{reason} It may also name a column of cutoffs.{near}") from None
        also.append(settings["cutoff"])
    return settings | {"also_read": also, "keep": list(settings["keep"])}


def _rule(settings: dict[str, Any]) -> dict[str, Any]:
    cutoff = settings["cutoff"]
    cutoff = cutoff if cutoff in settings["also_read"] else number_or_time(cutoff)
    return {name: settings[name] for name in ("treated", "donut", "unit")} | {"cutoff": cutoff}


def _of_cells(file: Path, raw: Raw, options: Options, settings: dict[str, Any]) -> Design:
    for role in ("treatment", "weights", "counts", "balance"):
        if settings[role]:
            raise RDError(f"{file.name} is a cell table, so --{role} cannot apply. Drop it.")
    table = kept_rows(interpret(raw, options, None), raw, options, settings["keep"])
    keys = {"cluster": settings["cluster"], "absorb": settings["covariates"] + settings["absorb"]}
    return Design.from_cells(table, **keys, **_rule(settings))


def _of_rows(raw: Raw, options: Options, settings: dict[str, Any]) -> Design:
    roles = {role: settings[role] for role in _ROLES}
    numbers = [*filter(None, roles.values()), *settings["covariates"], *settings["balance"]]
    codes = {settings["cluster"], *settings["categorical"]}  # which may mix numbers and words
    columns = [*numbers, *settings["absorb"], *settings["also_read"]]
    data = interpret(raw, options, columns, strict=set(numbers) - codes)
    data = kept_rows(data, raw, options, settings["keep"])
    data = data.astype(dict.fromkeys(settings["categorical"], "category"))
    adjusted = {name: settings[name] for name in ("covariates", "absorb")}
    return Design(data, **adjusted, **roles, **_rule(settings))


def _split(values: Sequence[str], header: set[str]) -> list[str]:
    """Allows `--covariates a,b`, unless a column has that very name."""
    parts = ([value] if fold(value) in header else value.split(",") for value in values)
    return [name.strip() for name in itertools.chain(*parts)]
