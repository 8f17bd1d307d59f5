"""The rows of a table of estimates, and what one estimate puts in each."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from rdlib._checks.manipulation import ManipulationBounds
from rdlib._core.estimate import Estimate, columns_behind, record_of
from rdlib._core.sample import Roles
from rdlib._core.window import both_sides
from rdlib._estimators.robust import RobustEstimate
from rdlib._tables.table import show_number

STARS = (0.10, 0.05, 0.01)
_STAGES = ("first_stage", "first_stage_std_error", "reduced_form", "reduced_form_std_error")


@dataclass(frozen=True)
class Column:
    label: str
    numbers: dict[str, Any]  # those of `tidy`, as the table shows them
    pieces: tuple[tuple[float, float], ...]
    roles: Roles
    cautions: tuple[str, ...]
    decimals: int
    stars: str
    is_mixed: bool  # a conventional estimate with a robust interval

    @classmethod
    def of(
        cls, label: str, result: Estimate, decimals: int, stars: bool, conventional: bool
    ) -> "Column":
        numbers, is_mixed = record_of(result), False
        if isinstance(result, RobustEstimate):
            left, right = both_sides(result.bias_bandwidth)
            numbers["bias_bandwidth"] = left if left == right else math.nan
            numbers |= {"bias_bandwidth_left": left, "bias_bandwidth_right": right}
            if is_mixed := conventional:
                plain = record_of(result.conventional)
                numbers |= {name: plain[name] for name in ("estimate", "std_error", *_STAGES)}
                method = result.conventional.method.replace(":", ", robust interval:", 1)
                numbers["method"] = method
        if isinstance(result, ManipulationBounds):  # whose estimate ignores the manipulation
            numbers |= {"estimate": math.nan, "std_error": math.nan}
            numbers |= {"low": result.low, "high": result.high, "share": result.share}
        marks = "*" * sum(result.p_value < level for level in STARS) if stars else ""
        roles = columns_behind(result)
        return cls(label, numbers, result.pieces, roles, result.cautions, decimals, marks, is_mixed)

    def show(self, name: str) -> str:
        value = self.numbers.get(name, math.nan)
        if name == "p_value":
            return "<0.001" if value < 0.001 else show_number(value, 3)
        if "bandwidth" in name or "bound" in name:
            return show_number(value, None)
        if name.startswith(("first_stage", "reduced_form")):  # not in the effect's units
            error = self.numbers[f"{name.removesuffix('_std_error')}_std_error"]
            needed = 1 - math.floor(math.log10(error)) if error > 0 else 0
            return show_number(value, max(self.decimals, min(needed, 15)))
        return show_number(value, self.decimals)

    def numbers_in(self, row: str) -> list[str]:
        """The names of the numbers that one of our rows displays."""
        if row.endswith("bandwidth") and not self.show(row):
            names = [f"{row}_left", f"{row}_right"]
        elif row in ("first_stage", "reduced_form"):
            names = [row, f"{row}_std_error"]
        elif row == "bounds":
            names = ["low", "high"]
        elif row == "interval":
            names = ["conf_low", "conf_high", "gap_low", "gap_high"]
        else:
            names = ["bound", "treatment_bound"] if row == "bound" else [row]
        return [name for name in names if name != "method" and self.show(name)]

    def in_parentheses(self, name: str) -> str:
        return f"({self.show(name)})" if self.show(name) else ""

    def interval(self) -> str:
        def piece(low: float, high: float) -> str:
            ends = ", ".join(show_number(end, self.decimals) for end in (low, high))
            return f"{'(' if math.isinf(low) else '['}{ends}{')' if math.isinf(high) else ']'}"

        return " ∪ ".join(piece(low, high) for low, high in self.pieces)


Rows: TypeAlias = list[tuple[str, list[str]]]
Maker: TypeAlias = Callable[[Sequence[Column]], Rows]


def _row(label: str, cell: Callable[[Column], str]) -> Maker:
    return lambda columns: [(label, [cell(column) for column in columns])]


def _number(label: str, name: str) -> Maker:
    return _row(label, lambda column: " / ".join(map(column.show, column.numbers_in(name))))


def _robust(columns: Sequence[Column]) -> str:
    return "Robust " if all(column.is_mixed for column in columns) else ""


def _estimate(columns: Sequence[Column]) -> Rows:
    label = "Conventional estimate" if _robust(columns) else "Estimate"
    return [(label, [c.show("estimate") and c.show("estimate") + c.stars for c in columns])]


def _interval(columns: Sequence[Column]) -> Rows:
    levels = [f"{100 * column.numbers['level']:g}%" for column in columns]
    cells = [column.interval() for column in columns]
    if len(set(levels)) == 1:
        return [(f"{_robust(columns)}{levels[0]} interval", cells)]
    return [(f"{_robust(columns)}interval".capitalize(), cells), ("Its level", levels)]


def _p_value(columns: Sequence[Column]) -> Rows:
    return [(f"{_robust(columns)}p-value", [column.show("p_value") for column in columns])]


def _stage(label: str, name: str) -> Maker:
    return lambda columns: [
        (label, [column.show(name) for column in columns]),
        (f"{label} std. error", [column.in_parentheses(f"{name}_std_error") for column in columns]),
    ]


def _one_or_two(label: str, name: str, pair: str) -> Maker:
    def make(columns: Sequence[Column]) -> Rows:
        two = any(len(column.numbers_in(name)) == 2 for column in columns)
        return _number(f"{label} ({pair})" if two else label, name)(columns)

    return make


def _names(*names: Hashable) -> str:
    return ", ".join(str(name) for name in names if name is not None) or "No"


ROWS: dict[str, Maker] = {
    "estimate": _estimate,
    "std_error": _row("Std. error", lambda column: column.in_parentheses("std_error")),
    "bounds": _row("Bounds", lambda c: " to ".join(map(c.show, c.numbers_in("bounds")))),
    "interval": _interval,
    "p_value": _p_value,
    "first_stage": _stage("First stage", "first_stage"),
    "reduced_form": _stage("Reduced form", "reduced_form"),
    "share": _number("Share manipulating", "share"),
    "outcome": _row("Outcome", lambda column: str(column.roles.outcome)),
    "method": _row("Method", lambda column: column.numbers["method"].partition(":")[0]),
    "bandwidth": _one_or_two("Bandwidth", "bandwidth", "left / right"),
    "bias_bandwidth": _one_or_two("Bias bandwidth", "bias_bandwidth", "left / right"),
    "bound": _one_or_two("Curvature bound", "bound", "outcome / treatment"),
    "n_left": _number("Observations, left", "n_left"),
    "n_right": _number("Observations, right", "n_right"),
    "n_obs": _number("Observations", "n_obs"),
    "covariates": _row("Covariates", lambda column: "Yes" if column.roles.covariates else "No"),
    "fixed_effects": _row("Fixed effects", lambda column: _names(*column.roles.absorb)),
    "clusters": _row("Clusters", lambda column: _names(*column.roles.clusters)),
    "weights": _row("Weights", lambda column: _names(column.roles.weights)),
}


def usual_rows(columns: Sequence[Column]) -> list[str]:
    """The rows that say something of these estimates."""
    unusual = {"p_value", "reduced_form", "n_obs"}
    if len({column.roles.outcome for column in columns}) == 1:
        unusual.add("outcome")
    if _robust(columns):  # the labels give the method, and that literature prints the p-value
        unusual.remove("p_value")
        if all(c.numbers["method"].startswith("Conventional, robust") for c in columns):
            unusual.add("method")
    return [
        name
        for name, make in ROWS.items()
        if name not in unusual and set(make(columns)[0][1]) - {"", "No"}
    ]
