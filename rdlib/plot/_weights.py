"""The weight that an estimate gives to each score."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from rdlib._core.design import Design, cells_of
from rdlib._core.estimate import Estimate, weights_of
from rdlib._core.jump import jump_of
from rdlib._data.errors import RDError
from rdlib.plot._canvas import GREY, MOST_DOTS, axes, literal, mark_cutoff, position
from rdlib.plot._means import fit_behind


def weights(design: Design, estimates: Mapping[str, Estimate], *, ax: Axes | None = None) -> Axes:
    """Plot the weights a for which each estimate is Σ a ȳ, where ȳ is the mean at a score.

    If the scores are many, the plot shows the weight of one row, which is smooth.

    Parameters
    ----------
    design
        The one that the estimates were made from.
    estimates
        By label: results of `honest`, with any kernel, or of `local_poly`.
    ax
        The Axes to draw on. By default a new figure's.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import rdlib as rd
    >>> ages = rd.Design(rd.datasets.load("social_security"), "receives", "age", cutoff=62)
    >>> both = {kernel: rd.honest(ages, 0.002, kernel=kernel) for kernel in ("uniform", "optimal")}
    >>> ax = rd.plot.weights(ages, both)
    """
    if not isinstance(estimates, Mapping) or not all(
        isinstance(e, Estimate) for e in estimates.values()
    ):
        raise RDError("plot.weights needs a dictionary from labels to estimates.")
    cells, ax = cells_of(design), axes(ax)
    scores = cells.x[np.diff(cells.score_codes, prepend=-1) > 0]
    is_coarse, split = len(scores) <= MOST_DOTS, cells.score_codes[cells.split]
    for number, (label, estimate) in enumerate(estimates.items()):
        if (own := weights_of(estimate)) is None:
            specification, fitted = fit_behind(cells, estimate)
            own = fitted.cells.x, jump_of(fitted, specification.deriv).parts[0].loadings
        places = scores.searchsorted(own[0]).clip(max=len(scores) - 1)
        if (scores[places] != own[0]).any():
            raise RDError(f"The estimate {label!r} does not have this design's scores.")
        rows = 1.0 if is_coarse else np.bincount(cells.score_codes, cells.mass)
        values = np.bincount(places, own[1], len(scores)) / rows
        shown = np.arange(max(places[0] - 1, 0), min(places[-1] + 2, len(scores)))
        # A missing value breaks the line at the cutoff.
        x, y = (
            np.insert(v[shown], split - shown[0], gap) for v, gap in ((scores, 0), (values, np.nan))
        )
        marker = "osD^v"[number % 5] if is_coarse else ""
        ax.plot(position(design, x), y, marker=marker, markersize=4, label=literal(label))
    ax.axhline(0, color=GREY, linewidth=0.6, linestyle="-")
    mark_cutoff(ax, design)
    ax.set_ylabel("Weight of the mean at each score" if is_coarse else "Weight of a row")
    ax.legend()
    return ax
