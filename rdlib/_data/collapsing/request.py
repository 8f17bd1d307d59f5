"""What `collapse` asks of an engine, and what it gets back."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

MAX_SCORES = 100_000
MAX_LINES = 5_000_000


@dataclass(frozen=True)
class Request:
    """What to collapse. Inside the engine, columns go by the short names of their roles."""

    names: dict[str, Hashable]  # of the score x, the outcome y, and any treatment t and weight w
    by: tuple[Hashable, ...]
    window: Any
    bins: tuple[float, float] | None  # the cutoff, and the width

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.names.values(), *self.by]))

    @property
    def variables(self) -> list[str]:
        return [role for role in ("y", "t") if role in self.names]

    @property
    def keys(self) -> list[str]:
        return [f"key{number}" for number in range(len(self.by))]

    @property
    def weighted(self) -> bool:
        return "w" in self.names


@dataclass(frozen=True)
class Groups:
    """A row for each score (or `bin`) and combination of keys, with its `n` usable rows.

    Each variable v is measured from a nearby value, `v0`. Without weights, `v` is its mean, `vv`
    its variance and `yt` the mean product. With weights, `w{p}` is Σ w^p, and `w{p}v`, `w{p}vv` and
    `w{p}yt` are the sums of those terms times w^p.
    """

    table: pd.DataFrame
    key_names: list[Hashable]  # as the source spells them
    rows: int  # in the window, usable or not


@dataclass
class Coding:
    """What an engine cannot tell about its columns, by the names that were asked for."""

    levels: dict[Hashable, pd.Index] = field(default_factory=dict)  # of columns that hold codes
    zones: dict[Hashable, Any] = field(default_factory=dict)
    stored_as: dict[Hashable, Hashable] = field(default_factory=dict)
