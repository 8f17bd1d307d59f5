"""Ai's series estimator of the whole effect function."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rdlib._core.cautions import variation_cautions
from rdlib._core.cells import Cells
from rdlib._core.design import Design, cells_of, refuse, scale_of
from rdlib._core.estimate import Estimate
from rdlib._core.inference import undercoverage
from rdlib._core.orthonormal import for_covariates
from rdlib._core.results import build
from rdlib._core.support import plain_support
from rdlib._core.variants import unpooled_cells
from rdlib._data.columns import Floats, column_names
from rdlib._data.errors import RDError, check_choice, check_integer, check_level, plural
from rdlib._data.scores import Scale
from rdlib._estimators.series.inference import Coefficients, fuzzy_coefficients, sharp_coefficients
from rdlib._estimators.series.steps import Bases, Steps, tensor
from rdlib._tuning.curvature.knots import Knots, as_distances, place

MAX_TERMS = 400


@dataclass(frozen=True)
class _Further:
    """s(w): a constant, and powers of each covariate about its mean among the treated."""

    names: tuple[str, ...]
    terms: list[tuple[int, int]]  # covariate and power
    centre: Floats
    scale: Floats
    offset: Floats  # makes the average term among the treated zero

    @classmethod
    def of(cls, cells: Cells, treated: Floats, degree: int) -> "_Further":
        w = np.empty((len(cells), 0)) if cells.covariates is None else cells.covariates
        distinct = [len(np.unique(column)) for column in w.T]
        terms = [
            (j, p) for j, count in enumerate(distinct) for p in range(1, min(degree + 1, count))
        ]
        share = cells.mass[treated] / cells.mass[treated].sum()
        centre, scale = share @ w[treated], np.maximum(np.ptp(w, axis=0), 1e-300)
        raw = cls(cells.covariate_names, terms, centre, scale, np.zeros(len(terms)))
        values = raw.at(w)
        lengths = np.maximum(np.linalg.norm(values, axis=0), 1e-300)
        collinear = for_covariates((values / lengths).T, np.ones(len(w))).relations
        kept = [k for k in range(1, values.shape[1]) if k not in collinear]
        return cls(
            raw.names, [terms[k - 1] for k in kept], centre, scale, share @ values[treated][:, kept]
        )

    def at(self, w: Floats) -> Floats:
        standard = (w - self.centre) / self.scale
        powers = [
            standard[:, j] ** p - mean for (j, p), mean in zip(self.terms, self.offset, strict=True)
        ]
        return np.column_stack([np.ones(len(w)), *powers])

    def given(self, values: Mapping[str, float]) -> Floats:
        """The terms for these values, the other covariates being averaged over the treated."""
        for name, value in values.items():
            check_choice("A covariate", name, self.names)
            if not isinstance(value, Real) or not math.isfinite(value):
                raise RDError(f"Covariate {name!r} must be given a finite number, not {value!r}.")
        w = np.array([[float(values.get(name, 0)) for name in self.names]])
        return self.at(w) * [True, *(self.names[j] in values for j, _ in self.terms)]


@dataclass(frozen=True, kw_only=True, repr=False)
class SeriesEstimate(Estimate):
    """The average effect at the threshold, and the two functions behind it."""

    _scale: Scale = field(compare=False)
    _ends: Cells = field(compare=False)  # no lines: only the cutoff, the rule and the precision
    _bases: Bases = field(compare=False)
    _further: _Further = field(compare=False)
    _coefficients: Coefficients = field(compare=False)

    def effect(self, x: Any, covariates: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The effect at treated scores `x`, with a pointwise band.

        Parameters
        ----------
        x
            Scores on the treated side.
        covariates
            Values to hold covariates at, by name. Those not given are averaged over the treated. An
            indicator is named "column=level".

        Returns
        -------
        A row for each score: `x`, `estimate`, `std_error`, `conf_low` and `conf_high`.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> x = np.linspace(-1, 1, 41)
        >>> design = rd.Design({"x": x, "y": x**3 + 2 * (x >= 0)}, "y", "x", cutoff=0)
        >>> rd.series(design, degree=3).effect([0.5])["estimate"].round(6).tolist()
        [2.0]
        """
        scores, u = self._distances(x, lowest=0)
        rows = tensor(self._bases.effect(u), self._terms(covariates, len(u)))
        return self._band(scores, *self._coefficients.effect(rows))

    def baseline(self, x: Any, covariates: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The mean outcome without treatment, with a pointwise band.

        Parameters
        ----------
        x
            Scores on either side.
        covariates
            As in `effect`.

        Returns
        -------
        The same columns as `effect`.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> x = np.linspace(-1, 1, 41)
        >>> design = rd.Design({"x": x, "y": x**3 + 2 * (x >= 0)}, "y", "x", cutoff=0)
        >>> rd.series(design, degree=3).baseline([0.5])["estimate"].round(6).tolist()
        [0.125]
        """
        scores, u = self._distances(x, lowest=self._bases.polynomial.t[0])
        terms = self._terms(covariates, len(u))
        rows = tensor(self._bases.baseline(u), terms)
        return self._band(scores, *self._coefficients.baseline(rows, u, terms))

    def _terms(self, covariates: Mapping[str, float] | None, count: int) -> Floats:
        return np.repeat(self._further.given(covariates or {}), count, axis=0)

    def _distances(self, x: Any, lowest: float) -> tuple[Any, Floats]:
        scale, cells = self._scale, self._ends
        scores = np.array([scale.score(each) for each in column_names(x)])
        u, highest = cells.sign * (scores - cells.cutoff), self._bases.reach
        slack = cells.slack(highest - lowest)
        if not len(u) or u.min() < lowest - slack or u.max() > highest + slack:
            ends = map(scale.show, sorted(cells.cutoff + cells.sign * np.array([lowest, highest])))
            raise RDError(
                f"This function is estimated from {' to '.join(ends)}. Keep x within that."
            )
        return scale.original(scores), np.clip(u, lowest, highest)

    def _band(self, scores: Any, estimate: Floats, error: Floats) -> pd.DataFrame:
        margin = special.ndtri((1 + self.level) / 2) * error
        limits = {"conf_low": estimate - margin, "conf_high": estimate + margin}
        return pd.DataFrame({"x": scores, "estimate": estimate, "std_error": error, **limits})


def series(
    design: Design,
    degree: int,
    effect_degree: int = 1,
    *,
    knots: Knots = None,
    effect_knots: Any = (),
    covariate_degree: int = 1,
    take_up_degree: int = 1,
    draws: int = 499,
    seed: int = 0,
    level: float = 0.95,
) -> SeriesEstimate:
    """Estimate the effect at every treated score, assuming that it is a low-order polynomial.

    Differentiating removes such an effect, and leaves the baseline's derivative on both sides of
    the cutoff. Integrating that back gives the baseline among the treated. All the data are used,
    and the interval ignores the bias from a baseline that the series cannot match.

    The model is E[y | x] = g(x) + τ(x) w, for the baseline g, the effect τ and treatment w.

    Parameters
    ----------
    design
        Sharp, or fuzzy and from rows. It may not have `absorb` or two-way clusters.
    degree, knots
        The baseline's series: a polynomial of this degree, or with knots (a number for each side,
        or their positions) a spline.
    effect_degree, effect_knots
        The effect is a polynomial of this degree between the knots, and may jump at them. So
        degree 0 with knots gives steps, and degree 1 a piecewise-linear effect.
    covariate_degree
        The design's covariates, and their powers up to this, multiply every term of both
        functions. The estimate is the effect at the cutoff, averaged over the treated.
    take_up_degree, draws, seed
        For a fuzzy design, in which nobody ineligible may be treated: the degree of the probit
        for take-up, which also has the covariates, and the bootstrap behind the standard errors.
        The series must then match the baseline divided by that probability, so raise `degree`
        until the estimate settles.
    level
        Of the interval and the bands.

    Returns
    -------
    A `SeriesEstimate`: the effect at the cutoff, with `effect(x)` and `baseline(x)`.

    References
    ----------
    Ai, an unpublished draft; docs/methods.md gives its steps.

    Examples
    --------
    >>> import numpy as np, pandas as pd, rdlib as rd
    >>> x = np.linspace(-1, 1, 41)
    >>> data = pd.DataFrame({"x": x, "y": x**3 + (2 + x) * (x >= 0)})
    >>> result = rd.series(rd.Design(data, "y", "x", cutoff=0), degree=3)
    >>> result.effect([0, 0.5, 1])["estimate"].round(6).tolist()
    [2.0, 2.5, 3.0]
    """
    cells, level = cells_of(design), check_level(level)
    effect_degree = check_integer("effect_degree", effect_degree, 0)
    degree = check_integer("degree, which must exceed effect_degree,", degree, effect_degree + 1)
    refuse(design, "series, whose covariates multiply every term,", "absorb")
    if len(cells.clusters) > 1:
        raise RDError("series cannot honour cluster= with two columns. Give one.")
    if cells.fuzzy:
        cells = _repeated(unpooled_cells(design, "A fuzzy series estimate"))
    cells = _with_indicators(cells, design.covariates)
    sides = place(cells, 0 if (given := as_distances(design, knots)) is None else given)
    inner = np.sort(cells.sign * np.concatenate([-sides["left"], sides["right"]]))
    u, treated = cells.sign * cells.x, (np.arange(len(cells)) >= cells.split) == (cells.sign > 0)
    breaks = np.unique(
        [
            cells.sign * (scale_of(design).score(k) - cells.cutoff)
            for k in column_names(effect_knots)
        ]
    )
    if len(breaks) and (breaks[0] <= u[treated].min() or breaks[-1] >= u.max()):
        raise RDError("Every effect knot must lie strictly inside the range of the treated scores.")
    further = _Further.of(cells, treated, check_integer("covariate_degree", covariate_degree, 1))
    size = (degree + 1 + len(inner) + len(breaks) * (effect_degree + 1)) * (len(further.terms) + 1)
    if size > MAX_TERMS:
        raise RDError(f"This series has {size:,} terms, and the limit is {MAX_TERMS}. Use fewer.")
    terms = further.at(np.empty((len(cells), 0)) if cells.covariates is None else cells.covariates)
    steps = Steps(u, treated, terms, degree, inner, effect_degree, breaks)

    target = "the baseline"
    if cells.fuzzy:
        target += ", less its mean, over the probability of take-up"
    notes = [f"The interval holds only if the series can match {target}."]
    if unused := [n for j, n in enumerate(further.names) if (j, 1) not in further.terms]:
        notes.append(f"Dropped as constant or collinear: {', '.join(unused)}.")
    if cells.fuzzy:
        options = (
            check_integer("take_up_degree", take_up_degree, 0),
            check_integer("draws", draws, 20),
        )
        coefficients = fuzzy_coefficients(cells, steps, *options, check_integer("seed", seed, 0))
        notes.append(f"The standard errors are from {draws} bootstrap draws with seed {seed}.")
    else:
        coefficients = sharp_coefficients(cells, steps)
    at_cutoff = tensor(steps.bases.effect(np.zeros(1)), further.given({}))
    estimate, error = (float(value[0]) for value in coefficients.effect(at_cutoff))
    loadings = (at_cutoff @ steps.operators(cells.mass)[0])[0]
    cautions = undercoverage(
        plain_support(cells, loadings), "hc1", "Use a lower degree or fewer knots."
    )
    take_up, take_up_error = coefficients.take_up_at_cutoff()
    return build(
        SeriesEstimate,
        design,
        estimate=estimate,
        std_error=error,
        level=level,
        bandwidth=math.inf,
        method=(
            f"Series: baseline of degree {degree} with {plural(len(inner), 'knot')}, "
            f"effect of degree {effect_degree} with {plural(len(breaks), 'knot')}"
        ),
        first_stage=take_up,
        first_stage_std_error=take_up_error,
        notes=notes,
        cautions=cautions + variation_cautions(cells, error),
        _scale=scale_of(design),
        _ends=cells.take(np.arange(0)),
        _bases=steps.bases,
        _further=further,
        _coefficients=coefficients,
    )


def _repeated(cells: Cells) -> Cells:
    """Each row as often as its count says, since the bootstrap weights the copies separately."""
    if cells.repeats is None:
        return cells
    return replace(
        cells.take(np.repeat(np.arange(len(cells)), cells.repeats.astype(int))), repeats=None
    )


def _with_indicators(cells: Cells, covariates: tuple[Hashable, ...]) -> Cells:
    """Categories as numeric covariates: an indicator for each level but the first."""
    if not cells.effects:
        return cells
    numeric = np.empty((len(cells), 0)) if cells.covariates is None else cells.covariates
    given = dict(zip(cells.covariate_names, numeric.T, strict=True))
    categories = {labels.name: labels for labels in cells.effects}
    columns: dict[str, Floats] = {}
    for name in covariates:
        if name not in categories:
            columns[str(name)] = given[str(name)]
            continue
        levels = categories[name].present()
        if len(levels) > MAX_TERMS:
            raise RDError(
                f"{name!r} has {len(levels):,} levels, and series allows {MAX_TERMS} terms."
            )
        columns |= categories[name].indicators(levels[1:] if len(levels) > 1 else levels)
    matrix = np.column_stack(list(columns.values()))
    return replace(cells, effects=(), covariates=matrix, covariate_names=tuple(columns))
