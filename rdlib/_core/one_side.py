"""One side of the cutoff, fitted in windows of several widths."""

import numpy as np

from rdlib._core.cells import Cells, Side
from rdlib._core.fit import Fit
from rdlib._core.kernels import kernel_weights
from rdlib._core.window import Specification, check_support
from rdlib._data.columns import Floats


class OneSide:
    def __init__(self, cells: Cells, name: Side, kernel: str) -> None:
        self.name, self.kernel = name, kernel
        self.cells = cells.take(cells.side(name))
        self.distances = self.cells.distances(name)
        self._windows: dict[float, tuple[Cells, Floats]] = {}
        self._latest: dict[tuple[float, int], Fit] = {}  # a search's last fit is often needed again

    def past(self, distance: float) -> float:
        """A bandwidth that just gives weight to the score at this distance."""
        precision = self.cells.precision
        margin = 2 * self.cells.slack(distance) if precision.single else 0
        return float(distance * (1 + 2**-26) + margin + 4e-14 * precision.size)

    def n_scores(self, bandwidth: float) -> int:
        """The distinct scores that have weight."""
        edge = self.cells.edge(bandwidth, closed=self.kernel == "uniform")
        return int(self.distances.searchsorted(edge, "right"))

    def window(self, bandwidth: float) -> tuple[Cells, Floats]:
        """The lines that have weight, and their weights. Fits at one bandwidth share them."""
        if bandwidth not in self._windows:
            lines = self.cells.within(bandwidth, bandwidth, closed=self.kernel == "uniform")
            weight = lines.mass * kernel_weights(lines.x, bandwidth, self.kernel)
            self._windows[bandwidth] = lines, weight
        return self._windows[bandwidth]

    def fit(self, bandwidth: float, order: int, *, reach: float = 0, remedy: str = "") -> Fit:
        """With a wider `reach`, the lines out to it get residuals too, though no weight."""
        lines, weight = self.window(bandwidth)
        if self.n_scores(bandwidth) <= order:
            specification = Specification(bandwidth, order, self.kernel)
            check_support(lines, self.name, bandwidth, specification, remedy)
        if reach <= bandwidth:
            if (bandwidth, order) not in self._latest:
                self._latest = {(bandwidth, order): Fit(lines, weight, order)}
            return self._latest[bandwidth, order]
        wide = self.window(reach)[0]
        zeros = np.zeros(len(wide) - len(lines))
        padded = np.concatenate([zeros, weight] if self.name == "left" else [weight, zeros])
        return Fit(wide, padded, order, support=lines)


def leading_bias(loadings: Floats, x: Floats, power: int) -> float:
    """What x^power, left out of a fit with a coefficient of one, adds to a weighted sum."""
    for _ in range(power - 1):  # far faster than a general power
        loadings = loadings * x
    return float(loadings @ x)
