"""The jump that `honest(kernel="optimal")` estimates."""

from dataclasses import dataclass

import numpy as np

from rdlib._core.cells import SIDES, Cells
from rdlib._core.covariates import Covariates, is_crowded
from rdlib._core.fit import Fit, fit
from rdlib._core.jump import Jump, Part, jump_of
from rdlib._core.window import Bandwidth, Specification, both_sides, check_bandwidth
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError
from rdlib._tuning.bandwidth.honest_search import criterion_value, search_bandwidth
from rdlib._tuning.bandwidth.risk import Risk
from rdlib._tuning.optimal_weights import Scores, optimal_weights, risk_of

_LEAST_SCORES = 6  # on a side, if there are so many


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalJump(Jump):
    bias: float  # when K = 1
    bandwidth: Bandwidth
    weights: tuple[Floats, Floats]  # each score less the cutoff, and its loading

    def worst_case_bias(self) -> float:
        return self.bias


def optimal_jump(
    cells: Cells,
    net: Cells,
    bound: float,
    window: Bandwidth | None,
    criterion: str,
    level: float,
    rounding: float,
) -> OptimalJump:
    """`net` has no covariates. The weights reach to `window`, or two triangular bandwidths."""
    if window is not None:
        fit(net, Specification(check_bandwidth("bandwidth", window)))  # says if it is too narrow
        net = net.within(*both_sides(window))
    h = search_bandwidth(net, bound, "triangular", criterion, level)
    reach = [
        float(net.distances(side)[-1])
        if window is not None
        else max(min(2 * h, net.distances(side)[-1]), net.distances(side, _LEAST_SCORES)[-1])
        for side in SIDES
    ]
    lines, triangular = cells.within(*reach), Specification(h, kernel="triangular")
    if cells.has_covariates:
        local = fit(lines, triangular)
        jump_of(local)  # says if no effect is identified
        if is_crowded(local) or local.lost_terms:
            raise RDError(
                "Optimal weights take the covariates' effect as known, and here there are too many "
                "for that. Use the triangular kernel."
            )
        lines = Covariates(cells).from_window(local, lines).remove(lines)

    codes = lines.score_codes
    x, mass = lines.x[np.diff(codes, prepend=-1) > 0], np.bincount(codes, lines.mass)
    split = codes[lines.split]
    outwards = np.arange(split)[::-1], np.arange(split, len(x))
    kernel = np.zeros(len(lines))
    kernel[lines.span(h, h, closed=False)] = jump_of(fit(lines, triangular)).parts[0].loadings
    usual = [
        sign * cells.sign * np.bincount(codes, kernel)[own]
        for sign, own in zip((-1, 1), outwards, strict=True)
    ]

    # Clusters scale every variance alike, so that the triangular estimate has its own.
    risk, relative = Risk(net, "triangular"), np.bincount(codes, lines.squared_mass) / mass**2
    noise = risk.noise(risk.combination_at(h))
    noise = np.maximum(noise, 1e-9 * noise.max()) if noise.max() > 0 else np.ones(2)
    independent = sum(
        n * a**2 @ relative[own] for n, a, own in zip(noise, usual, outwards, strict=True)
    )
    noise *= max(risk.at(np.array([h]))[0][0] ** 2 / independent, 1e-9)
    sides = [
        Scores(np.abs(x[own]), n * relative[own]) for n, own in zip(noise, outwards, strict=True)
    ]

    def value(deviation: float, bias: float) -> float:
        return criterion_value(criterion, np.array([deviation]), np.array([bound * bias]), level)[0]

    found = optimal_weights(sides, min(h, max(reach)), value)
    best = min(found, usual, key=lambda weights: value(*risk_of(sides, weights)))
    signed = cells.sign * np.concatenate([-best[0][::-1], best[1]])
    loadings = (signed / mass)[codes] * lines.mass
    # Residuals come from lines that are fitted where the weights lie.
    share = np.abs(signed / mass)[codes]
    residuals = Fit(lines, lines.mass * (share + 1e-6 * share.max()), order=1)
    return OptimalJump(
        loadings @ (lines.mean - lines.mean[lines.split]),
        (Part(loadings, residuals),),
        bias=risk_of(sides, best)[1] + rounding**2 / 24 * float(np.abs(signed).sum()),
        bandwidth=check_bandwidth("bandwidth", reach),
        weights=(x, signed),
    )
