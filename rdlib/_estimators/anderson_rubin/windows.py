"""The honest test that y - c w has no jump, and the window in which each c is tested.

A `combination` is (1, -c) times any positive number, so that c may also be infinite. Arrays of
them have a column for each.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rdlib._core.cells import Cells
from rdlib._core.fit import fit
from rdlib._core.inference import Inference, choose_inference
from rdlib._core.intervals import half_length, p_value
from rdlib._core.jump import Jump, jump_of
from rdlib._core.window import Specification
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError
from rdlib._tuning.bandwidth.honest_search import window_steps
from rdlib._tuning.bandwidth.risk import Risk

_GRID_RATIO = 1.07
_MOST_LEVERAGE = 0.1  # one row's share of the variance, after Noack and Rothe (2024)
_OUTCOME, _TREATMENT = np.eye(2)


@dataclass(frozen=True)
class Settings:
    cells: Cells
    bounds: Floats
    se: str
    by_default: bool


class Window:
    """The two jumps at one bandwidth, with their covariance."""

    def __init__(self, settings: Settings, specification: Specification) -> None:
        self.specification, self.bounds = specification, settings.bounds
        self.jump: Jump = jump_of(fit(settings.cells, specification))
        self.inference: Inference = choose_inference(
            self.jump, _OUTCOME, settings.se, by_default=settings.by_default
        )
        self.unit_bias = self.jump.worst_case_bias()
        # Three variances give the covariance. The third weighs the two jumps alike.
        method = self.inference.method
        errors = np.array([self.jump.std_error(each, method) for each in (_OUTCOME, _TREATMENT)])
        correlation = 0.0
        if errors.all():
            correlation = float(
                np.clip(self.jump.variance(1 / errors, method).value / 2 - 1, -1, 1)
            )
        self.covariance = np.outer(errors, errors) * [[1, correlation], [correlation, 1]]

    def std_error(self, combinations: Floats) -> Floats:
        variance = (combinations * (self.covariance @ combinations)).sum(axis=0)
        return np.sqrt(np.maximum(variance, 0))

    def p_values(self, combinations: Floats) -> Floats:
        size, error = np.abs(self.jump.value @ combinations), self.std_error(combinations)
        bias = self.bounds @ np.abs(combinations) * self.unit_bias
        degrees = self.inference.degrees_of_freedom
        rounding = 1e-12 * np.abs(self.jump.value) @ np.abs(combinations) + 1e-150
        return p_value(
            size, np.maximum(error, rounding), bias, None if np.isinf(degrees) else degrees
        )


class Windows(Protocol):
    def window_for(self, combination: Floats) -> Window: ...

    def p_values(self, combinations: Floats) -> Floats: ...


class Given:
    """One window for every c."""

    def __init__(self, window: Window) -> None:
        self.window = window

    def p_values(self, combinations: Floats) -> Floats:
        return self.window.p_values(combinations)

    def window_for(self, combination: Floats) -> Window:
        return self.window


class Shortest:
    """For each c, the window on a grid whose honest interval for y - c w should be shortest.

    That choice uses a pilot fit's variances and both bounds, and never the estimated jumps.
    """

    def __init__(self, settings: Settings, net: Cells, kernel: str, level: float) -> None:
        self.settings, self.kernel, self.level = settings, kernel, level
        self.grid = _grid(net, kernel)
        self.risk = Risk(net, kernel)
        self.trial = self.risk.trial(self.grid)
        self.usable = self.trial.leverage <= max(_MOST_LEVERAGE, 1.25 * self.trial.leverage.min())
        self.fitted: dict[int, Window] = {}

    def window_for(self, combination: Floats) -> Window:
        return self.fitted[int(self._choose(combination[:, None])[0])]

    def p_values(self, combinations: Floats) -> Floats:
        chosen, p_values = self._choose(combinations), np.empty(combinations.shape[1])
        for index in np.unique(chosen).tolist():
            columns = chosen == index
            p_values[columns] = self.fitted[index].p_values(combinations[:, columns])
        return p_values

    def _choose(self, combinations: Floats) -> Floats:
        """Each one's place on the grid. Windows are fitted when first chosen, and one that cannot
        be fitted is struck off."""
        deviation = self.risk.deviations(self.trial, combinations)
        bias = np.outer(self.settings.bounds @ np.abs(combinations), self.trial.bias)
        lengths = half_length(deviation, bias, self.level)
        while True:
            # Of bandwidths that tie, the widest.
            chosen = (
                len(self.grid) - 1 - np.where(self.usable, lengths, np.inf)[:, ::-1].argmin(axis=1)
            )
            if all(map(self._fit, np.unique(chosen).tolist())):
                return chosen

    def _fit(self, index: int) -> bool:
        if index not in self.fitted:
            try:
                specification = Specification(float(self.grid[index]), kernel=self.kernel)
                self.fitted[index] = Window(self.settings, specification)
            except RDError:
                self.usable[: index + 1] = False  # a narrower window would do no better
                if not self.usable.any():
                    raise
        return bool(self.usable[index])


def _grid(cells: Cells, kernel: str) -> Floats:
    steps = window_steps(cells, kernel)
    if np.isinf(steps[0]):
        return steps[:1]
    widest = steps[-1] if kernel == "uniform" else 2 * steps[-1]
    count = int(np.log(widest / steps[0]) / np.log(_GRID_RATIO)) + 2
    grid = np.geomspace(steps[0], widest, count)
    if kernel == "uniform":  # only whole scores can enter
        return np.unique(steps[np.searchsorted(steps, grid * (1 + 1e-12), side="right") - 1])
    return np.append(grid, np.inf)
