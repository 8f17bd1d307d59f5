"""Tables as HTML and booktabs LaTeX. Text stays text in both."""

import html
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import pandas as pd

from rdlib._tables.latex import Panel, latex_table

Digits = int | Mapping[str, int]

_DEFAULT_DIGITS = 3
_LIMITS = ((" low", " high"), ("conf_low", "conf_high"))
_GAP = ["gap_low", "gap_high"]  # what a confidence set of two half-lines leaves out
_HEADINGS = {  # for the columns of Estimate.tidy
    "estimate": "Estimate",
    "std_error": "Std. error",
    "interval": "Interval",
    "p_value": "p-value",
    "bandwidth": "Bandwidth",
    "bandwidth_left": "Left",
    "bandwidth_right": "Right",
    "bound": "K",
    "treatment_bound": "K, treatment",
    "n_obs": "Rows",
    "first_stage": "First stage",
    "first_stage_std_error": "Its std. error",
}


def show_number(value: object, digits: int | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        return f"{value:,}".replace("-", "−")
    if pd.isna(value):
        return ""
    if not isinstance(value, Real):
        return str(value)
    number = float(value)
    text = _general(number) if digits is None else f"{number:z,.{digits}f}"
    return text.replace("inf", "∞").replace("-", "−")


def _general(number: float) -> str:
    return f"{number:,.0f}" if 1e4 <= abs(number) < 1e15 else f"{number:z.4g}"


def _interval(low: str, high: str, gap_low: str = "", gap_high: str = "") -> str:
    if gap_low or gap_high:
        return f"({low}, {gap_low}) ∪ ({gap_high}, {high})"
    return f"({low}, {high})" if low or high else ""


def _layout(frame: pd.DataFrame, digits: Digits, transpose: bool) -> pd.DataFrame:
    """Text cells, with each pair of limits joined into one interval."""
    places = digits if isinstance(digits, Mapping) else {"": digits}
    frame = frame.rename(columns=str)
    shown: dict[str, list[str]] = {}
    has_gaps = {*_GAP, *_LIMITS[1]} <= set(frame.columns)
    for name in frame.columns.drop(_GAP) if has_gaps else frame.columns:
        label, parts = name, [name]
        for low, high in _LIMITS:
            stem = name.removesuffix(low).removesuffix(high)
            if stem != name and {stem + low, stem + high} <= set(frame.columns):
                label, parts = stem or "interval", [stem + low, stem + high]
        if has_gaps and label == "interval":
            parts += _GAP
        count = places.get(label, places.get("", _DEFAULT_DIGITS))
        cells = [
            [show_number(v, None if count < 0 else count) for v in frame[part]] for part in parts
        ]
        if re.search(r"(?i)(^|[^a-z])(year|cohort)($|[^a-z])", name):  # 1994 takes no comma
            cells = [[re.sub(r"^([12]),(\d{3})$", r"\1\2", v) for v in each] for each in cells]
        if re.search(r"(?i)(^|[^a-z])p[-_ ]?val|^p$|[ ,]p$", name):  # no p-value is zero
            cells = [[re.sub(r"^(0\.0*)0$", r"<\g<1>1", v) for v in each] for each in cells]
        if len(parts) > 1:
            cells = [[_interval(*ends) for ends in zip(*cells, strict=True)]]
        shown[_HEADINGS.get(label, label)] = cells[0]
    table = pd.DataFrame(shown, index=frame.index.map(str))
    return table.T if transpose else table


@dataclass(frozen=True, repr=False)
class Table:
    """Panels of text under one caption. A notebook shows it as HTML."""

    caption: str
    panels: dict[str, pd.DataFrame]
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, panels: Mapping[str, pd.DataFrame], caption: str, digits: Digits, transpose: bool
    ) -> "Table":
        return cls(caption, {name: _layout(f, digits, transpose) for name, f in panels.items()})

    def _rows(self, panel: pd.DataFrame) -> list[list[str]]:
        header = [str(panel.index.name or ""), *panel.columns]
        return [header, *(list(row) for row in panel.itertuples())]

    def latex(self) -> str:
        """A fragment for \\input; it needs the booktabs package."""
        panels = [Panel(title, self._rows(panel)) for title, panel in self.panels.items()]
        return latex_table(self.caption, panels, self.notes)

    def _repr_html_(self) -> str:
        return self.html()

    def html(self) -> str:
        parts = [f"<p><b>{html.escape(self.caption)}</b></p>"] if self.caption else []
        for title, panel in self.panels.items():
            if title:
                parts.append(f"<p><i>{html.escape(title)}</i></p>")
            lines = []
            for number, row in enumerate(self._rows(panel)):
                tags = ["th"] + ["td" if number else "th"] * (len(row) - 1)
                cells = (
                    f"<{tag}>{html.escape(text)}</{tag}>"
                    for tag, text in zip(tags, row, strict=True)
                )
                lines.append(f"<tr>{''.join(cells)}</tr>\n")
            parts.append(
                f"<table>\n<thead>{lines[0]}</thead><tbody>\n{''.join(lines[1:])}</tbody></table>"
            )
        if self.notes:
            parts.append(f"<p><small><i>Notes:</i> {html.escape(' '.join(self.notes))}</small></p>")
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def __repr__(self) -> str:
        blocks = [
            f"{title}\n{panel.to_string()}".strip("\n") for title, panel in self.panels.items()
        ]
        return "\n\n".join([self.caption, *blocks, "\n".join(self.notes)]).strip("\n")
