"""What a report is asked for, and what kind of data it has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from rdlib._core.design import Design, all_rows, cells_of, scale_of
from rdlib._core.estimate import Estimate
from rdlib._core.lines import OUTCOME
from rdlib._core.variants import column_of
from rdlib._core.window import Bandwidth
from rdlib._data.columns import Floats
from rdlib._estimators.local_poly import local_poly
from rdlib._estimators.robust import RobustEstimate, robust


@dataclass(frozen=True)
class Request:
    design: Design
    bound: Any
    bandwidth: Bandwidth | None
    kernel: str
    level: float
    order: int
    kink: bool
    selector: str

    @property
    def options(self) -> dict[str, Any]:
        return {"kernel": self.kernel, "level": self.level}

    @property
    def robust(self) -> Callable[..., RobustEstimate]:
        fits: dict[str, Any] = {"order": self.order, "deriv": int(self.kink)} | self.options
        return partial(robust, bandwidth=self.bandwidth, selector=self.selector, **fits)

    def conventional(self, design: Design, bandwidth: Bandwidth) -> Estimate:
        if self.kink:
            return self.robust(design, bandwidth=bandwidth).conventional
        return local_poly(design, bandwidth, self.order, **self.options)

    @property
    def is_fuzzy(self) -> bool:
        return self.design.treatment is not None

    @cached_property
    def rows_at_scores(self) -> Floats:
        cells = cells_of(self.design)
        return np.bincount(cells.score_codes, cells.repeats)

    @property
    def is_discrete(self) -> bool:
        return bool(np.median(self.rows_at_scores) >= 5)

    @cached_property
    def rows_by_construction(self) -> int | None:
        """The rows that nearly every score has, if the scores are evenly spaced too."""
        cells, rows = cells_of(self.design), self.rows_at_scores
        gaps = np.diff(cells.x[np.diff(cells.score_codes, prepend=-1) > 0])
        is_even = np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.25) >= 0.7
        usual = np.median(rows)
        return int(usual) if len(rows) >= 8 and is_even and np.mean(rows == usual) >= 0.9 else None

    @property
    def is_series(self) -> bool:
        """Whether the rows are cell means or a time series, which cannot be told apart."""
        return self.rows_by_construction == 1

    @property
    def kind(self) -> str:
        if self.is_series:
            is_time = scale_of(self.design).kind is not None
            what = "a time series" if is_time else "cell means or a time series"
            return f"The rows are {what}: the scores are evenly spaced, and each has one row."
        if self.is_discrete:
            typical = np.median(self.rows_at_scores)
            return f"The score is discrete: the typical value has {typical:,.0f} rows."
        return "The score is continuous: few rows share a value."

    @cached_property
    def is_binary(self) -> bool:
        design = self.design
        if all_rows(design) is not None:
            return bool(column_of(design, design.outcome, "The report").isin([0, 1]).all())
        outcome = cells_of(design).variable(OUTCOME)
        share, noise = outcome.mean[:, 0], outcome.within_squares(np.ones(1)) / outcome.mass
        return bool(np.allclose(noise, share * (1 - share), atol=1e-3 * noise.max()))
