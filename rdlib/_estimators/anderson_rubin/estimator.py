"""The set of effects that an honest test does not reject (Noack and Rothe 2024)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from rdlib._core.cautions import rounding_error, variation_cautions
from rdlib._core.design import Design, cells_of
from rdlib._core.estimate import Estimate
from rdlib._core.jump import effect_of
from rdlib._core.kernels import KERNELS
from rdlib._core.results import build, choose_method, dropped_note, inference_notes, stage_fields
from rdlib._core.variance import SANDWICHES
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_choice, check_level
from rdlib._estimators.anderson_rubin.windows import Given, Settings, Shortest, Window, Windows
from rdlib._estimators.honest import honest
from rdlib._tuning.curvature.knots import Knots
from rdlib._tuning.curvature.rules import choose_bounds, net_of_covariates

_ANGLES = 49  # evenly spaced, from c = -∞ to c = ∞


def anderson_rubin(
    design: Design,
    bound: float | Sequence[float] | str = "quartic",
    bandwidth: Bandwidth | None = None,
    kernel: str = "triangular",
    *,
    se: str | None = None,
    knots: Knots = None,
    level: float = 0.95,
) -> Estimate:
    """A confidence set for a fuzzy design that covers however weak or biased the first stage is.

    If the effect is c, then y - c w has no jump, and its second derivative is at most
    K_y + |c| K_w. The set holds each c for which the honest interval for that jump holds zero.
    If the first stage is clearly not zero, the set is an interval. Otherwise it is two half-lines
    or the whole line, since the data then cannot rule out a huge effect.

    Parameters
    ----------
    design
        A fuzzy design, with any options. A sharp one gets `honest`'s shortest interval.
    bound
        (K_y, K_w), or the name of a method of `curvature_bound`.
    bandwidth
        Half-width of the window, or a pair (left, right). By default each c is tested in the
        window that should give the shortest interval for y - c w.
    kernel, se, knots, level
        As in `honest`.

    Returns
    -------
    Estimate
        `pieces` is the set, and `covers` tests a value. `conf_low` and `conf_high` span the pieces,
        and may be infinite. `estimate` and `std_error` are the ratio of the jumps and the delta
        method's error, in the window in which that ratio is tested; the set uses neither.

    References
    ----------
    Noack and Rothe (2024), Econometrica 92(3).

    Examples
    --------
    >>> import numpy as np, rdlib as rd
    >>> households = rd.datasets.load("retirement").assign(y=lambda rows: np.log(rows.cn))
    >>> design = rd.Design(households, "y", "elig_year", cutoff=0, treatment="retired")
    >>> np.round(rd.anderson_rubin(design, bound=(0.002, 0.006), bandwidth=7).pieces, 3).tolist()
    [[-0.408, 0.08]]
    """
    cells, level = cells_of(design), check_level(level)
    if not cells.fuzzy:
        return honest(design, bound, bandwidth, kernel, "length", se, knots=knots, level=level)
    check_choice("kernel", kernel, KERNELS)
    method = choose_method(design, se, ("nn", *SANDWICHES))
    bounds, net, notes = choose_bounds(design, bound, knots, kernel, "mse", level)
    settings = Settings(cells, np.array(bounds), method, by_default=se is None)
    windows: Windows
    if bandwidth is None:
        net = net or net_of_covariates(cells, bounds[0], kernel, "mse", level)
        windows = Shortest(settings, net, kernel, level)
        notes.append("Each value is tested in its own best window; that of the estimate is shown.")
    else:
        windows = Given(Window(settings, Specification.checked(bandwidth, 1, kernel, True)))

    window, estimate = _estimate(windows)
    low, high, gap = _invert(windows, window, estimate, 1 - level)
    no_effect = float(windows.p_values(np.array([[1.0], [0.0]]))[0])
    if low <= 0 <= high and not (gap and gap[0] < 0 < gap[1]):
        no_effect = max(no_effect, 1 - level)  # zero may lie in a sliver that the set spans
    if math.isinf(high - low):
        notes.append(
            "The set is unbounded because the first stage cannot be told from zero, given its "
            "noise and the bound on its curvature."
        )

    jump, inference = window.jump, window.inference
    std_error = max_bias = math.nan
    if math.isfinite(estimate):
        combination = effect_of(jump).combination
        std_error = jump.std_error(combination, inference.method)
        max_bias = float(np.abs(combination) @ bounds * window.unit_bias)
    outcome = np.array([1.0, 0.0])
    noise = max(math.sqrt(window.covariance[0, 0]) - rounding_error(jump, outcome), 0)
    notes += dropped_note(jump.parts[0].fit)
    notes += inference_notes(design, inference, inference.degrees_of_freedom)
    return build(
        Estimate,
        design,
        estimate=estimate,
        std_error=std_error,
        limits=(low, high, no_effect),
        level=level,
        bandwidth=window.specification.bandwidth,
        method=f"Anderson-Rubin: {window.specification}, {inference.method} standard error",
        max_bias=max_bias,
        bound=tuple(bounds),
        notes=[*notes, *jump.variance(outcome, inference.method).notes],
        cautions=[
            *inference.cautions,
            *variation_cautions(jump.parts[0].fit.cells, noise, jump),
        ],
        _gap=gap,
        _specification=window.specification,
        **stage_fields(jump, inference.method),
    )


def _estimate(windows: Windows) -> tuple[Window, float]:
    """The ratio of the jumps, in the window that suits that ratio; NaN with no first stage."""
    estimate = 0.0
    for _ in range(3):
        window = windows.window_for(np.array([1, -estimate]))
        try:
            estimate = effect_of(window.jump).value
        except RDError:
            return window, math.nan
    return window, estimate


def _invert(
    windows: Windows, window: Window, estimate: float, alpha: float
) -> tuple[float, float, tuple[float, float] | None]:
    """The set's lowest and highest values, and the gap between its half-lines if it has two.

    Put c = centre + scale × tan(angle), so that both infinities can be tested like other values.
    """
    centre = estimate if math.isfinite(estimate) else 0.0
    # About the half-length of the set, or with a weak first stage the scale of y over w's.
    at_centre = np.array([1, -centre])
    noise = window.std_error(at_centre) + window.bounds @ np.abs(at_centre) * window.unit_bias
    strength = abs(window.jump.value[1]) + math.sqrt(window.covariance[1, 1])
    scale = float(max(2 * noise / (strength or 1), 1e-9 * abs(centre)) or 1)

    def margin(angles: Floats) -> Floats:
        """Positive where c is kept."""
        cosine, sine = np.cos(angles), np.sin(angles)
        return windows.p_values(np.array([cosine, -centre * cosine - scale * sine])) - alpha

    def boundary(one: float, other: float) -> float:
        angle = optimize.brentq(
            lambda a: margin(np.array([a]))[0], one, other, xtol=1e-11, disp=False
        )
        return centre + scale * math.tan(angle)

    angles = np.union1d(
        np.linspace(-math.pi / 2, math.pi / 2, _ANGLES), [math.atan(-centre / scale)]
    )
    margins = margin(angles)
    if (margins >= 0).all():  # a narrow gap could lie between two angles, so look closer
        lowest = int(margins.argmin())
        near = angles[max(lowest - 1, 0)], angles[min(lowest + 1, len(angles) - 1)]
        angles = np.union1d(angles, np.linspace(*near, 4 * _ANGLES))
        margins = margin(angles)
    kept = np.flatnonzero(margins >= 0)
    if not len(kept):
        raise RDError(
            "No effect fits the data: the outcome jumps although the treatment does not vary near "
            "the cutoff, or the bounds are too small. Check the treatment column and the bounds."
        )
    first, last = kept[0], kept[-1]
    low = -math.inf if first == 0 else boundary(angles[first - 1], angles[first])
    high = math.inf if last == len(angles) - 1 else boundary(angles[last], angles[last + 1])
    # Where the window changes with c, the test can reject slivers inside the set. They are kept,
    # which only adds coverage, so that the set has one of the three shapes.
    skipped = np.diff(angles[kept]) * (np.diff(kept) > 1)
    if math.isfinite(low) or math.isfinite(high) or not skipped.any():
        return low, high, None
    before, after = kept[skipped.argmax()], kept[skipped.argmax() + 1]
    return (
        low,
        high,
        (boundary(*angles[before : before + 2]), boundary(*angles[after - 1 : after + 1])),
    )
