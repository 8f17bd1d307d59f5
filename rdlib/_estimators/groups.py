"""`by_group`: an effect for each subgroup, cutoff or period, and comparisons between them."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.design import Design, check_design, source_of, with_source
from rdlib._core.estimate import Estimate, record_of, rows_behind
from rdlib._core.joint import Source, covariance, keeping_sources
from rdlib._core.results import build
from rdlib._core.variance import SANDWICHES
from rdlib._core.window import Bandwidth, both_sides, check_bandwidth
from rdlib._data.columns import Floats, find_column
from rdlib._data.errors import OptionError, RDError, plural, suggest
from rdlib._data.labels import as_labels
from rdlib._estimators.calling import Estimator, call_estimator
from rdlib._estimators.robust import RobustEstimate, robust

_MOST_GROUPS = 500
_MOST_SIGNS = 12  # groups, up to which every combination of the biases' signs is tried


def by_group(
    design: Design, column: Hashable, estimator: Estimator = robust, **options: Any
) -> "Groups":
    """Estimate the effect in each group of rows, in order to compare them.

    The groups may be subgroups, cutoffs (name the column of cutoffs) or periods. The later period's
    jump less the earlier one's is a difference in discontinuities. Each group has its own fit, and
    its own bandwidth unless you give one. Treatment must not be able to change a row's group.

    Parameters
    ----------
    design
        Sharp or fuzzy, with any options that the estimator honours.
    column
        Of the data, or a key of a cell table. Rows that lack it are dropped.
    estimator, **options
        The estimator and its arguments.

    Returns
    -------
    A mapping from each level to its `Estimate`, with `difference`, `p_equal`, `weighted`, `pooled`
    and `tidy`.

    References
    ----------
    Grembi, Nannicini and Troiano (2016), American Economic Journal: Applied Economics 8(3).
    Cattaneo, Keele, Titiunik and Vazquez-Bare (2016), Journal of Politics 78(4).

    Examples
    --------
    >>> import rdlib as rd
    >>> men = rd.Design(rd.datasets.load("lalive").query("not female"), "duration", "age", 50)
    >>> periods = rd.by_group(men, "period", rd.local_poly, bandwidth=2)
    >>> round(periods.difference(True, False).estimate, 2)
    8.62
    """
    check_design(design)
    source = source_of(design)
    labels = as_labels(find_column(source, column, "by_group"))
    if not 2 <= len(labels.present()) <= _MOST_GROUPS or labels.name == design.running:
        raise RDError(
            f"by_group needs a column with 2 to {_MOST_GROUPS} levels, other than the score; "
            f"{labels.name!r} has {len(labels.present()):,}."
        )
    notes = labels.twin_notes()
    if missing := int(np.sum(labels.codes < 0)):
        notes.append(f"Dropped {plural(missing, 'row')} with no {labels.name}.")
        design = with_source(design, source[labels.codes >= 0])
    estimates = {}
    with keeping_sources() as kept:
        for code, level in zip(labels.present(), labels.levels[labels.present()], strict=True):
            try:
                own = with_source(design, source[labels.codes == code])
                estimates[level] = call_estimator(own, estimator, options)
            except OptionError:
                raise
            except RDError as reason:
                raise RDError(f"Where {labels.name} is {level!r}: {reason}") from None
    return Groups(design, str(labels.name), estimates, kept, notes, (estimator, options))


class Groups(Mapping[Any, Estimate]):
    """What `by_group` returns."""

    def __init__(
        self,
        design: Design,
        column: str,
        estimates: dict[Any, Estimate],
        sources: list[tuple[object, Source]],
        notes: list[str],
        call: tuple[Estimator, dict[str, Any]],
    ) -> None:
        self._design, self._column, self._estimates = design, column, estimates
        self._sources, self._notes, self._call = sources, notes, call

    def __getitem__(self, level: Any) -> Estimate:
        return self._estimates[level]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def tidy(self) -> pd.DataFrame:
        """A row for each group: its level, under the column's name, and the columns of `tidy`."""
        rows = pd.DataFrame([record_of(estimate) for estimate in self.values()])
        rows.insert(0, self._column, list(self), allow_duplicates=True)
        return rows

    def difference(self, a: Any, b: Any) -> Estimate:
        """The effect in group `a` less that in `b`. Clusters may span them, and bias bounds add."""
        for level in (a, b):
            if not isinstance(level, Hashable) or level not in self:
                listed = ", ".join(map(repr, list(self)[:10]))
                raise RDError(
                    f"There is no group {level!r}.{suggest(level, self)} They are {listed}."
                )
        if a == b:
            raise RDError("A difference needs two groups.")
        what = f"{self._column} = {a} less {self._column} = {b}"
        return self._combined({a: self[a], b: self[b]}, np.array([1.0, -1.0]), "Difference", what)

    def weighted(self) -> Estimate:
        """The mean of the groups' effects, weighted by the rows in their windows."""
        rows = np.array([estimate.n_obs for estimate in self.values()])
        return self._combined(self, rows / rows.sum(), "Weighted mean", f"over {self._column}")

    def pooled(self) -> Estimate:
        """The estimator on all the groups' rows at once, each measured from its own cutoff."""
        return call_estimator(self._design, *self._call)

    @property
    def p_equal(self) -> float:
        """The p-value of Wald's test that all the effects are equal, at the worst allowed bias."""
        from scipy import stats  # slow to import

        if len(self) == 2:
            return self.difference(*self).p_value
        results, count = list(self.values()), len(self) - 1
        sources = self._sources_of(results)
        contrasts = np.eye(len(self))[1:] - np.eye(len(self))[0]
        spread = contrasts @ covariance(sources) @ contrasts.T
        if np.linalg.matrix_rank(spread, hermitian=True) < count:
            raise RDError("There are too few clusters, or too little noise, to compare so many.")
        form = contrasts.T @ np.linalg.solve(spread, contrasts)
        values = np.array([each.estimate for each in results])
        shift = _largest_form(form, np.array([each.max_bias or 0 for each in results]))
        wald, degrees = values @ form @ values, min(s.degrees_of_freedom for s in sources)
        if math.isinf(degrees):
            return float(stats.ncx2.sf(wald, count, shift) if shift else stats.chi2.sf(wald, count))
        return float(
            stats.ncf.sf(wald / count, count, degrees, shift)
            if shift
            else stats.f.sf(wald / count, count, degrees)
        )

    def _sources_of(self, results: Sequence[Estimate]) -> list[Source]:
        sources = [source for each in results for kept, source in self._sources if kept is each]
        if len(sources) < len(results) or any(s.method not in ("nn", *SANDWICHES) for s in sources):
            raise RDError(
                "Groups can be compared only with robust, honest or local_poly, and an nn or hc "
                "standard error."
            )
        return sources

    def _combined(
        self, groups: Mapping[Any, Estimate], weights: Floats, title: str, what: str
    ) -> Estimate:
        results = list(groups.values())
        sources, first = self._sources_of(results), results[0]
        shares = weights**2 * [source.variance for source in sources]
        doubt = np.sum(shares**2 / [source.degrees_of_freedom for source in sources])
        degrees = float(shares.sum() ** 2 / doubt) if doubt else math.inf  # Satterthwaite's
        fields: dict[str, Any] = {
            "n_left": sum(each.n_left for each in results),
            "n_right": sum(each.n_right for each in results),
            "_rows": sum(rows_behind(each) for each in results),
        }
        if first.max_bias is not None:
            fields["max_bias"] = float(np.abs(weights) @ [each.max_bias for each in results])
        corrected = {k: each for k, each in groups.items() if isinstance(each, RobustEstimate)}
        if corrected:
            plain = {level: each.conventional for level, each in corrected.items()}
            fields["conventional"] = self._combined(plain, weights, title, what)
            fields["bias_bandwidth"] = _widest([e.bias_bandwidth for e in corrected.values()])
        notes = [*self._notes, "The bandwidth shown is the widest of the groups'."]
        if math.isfinite(degrees):
            notes.append(f"The t critical value has {degrees:.2f} degrees of freedom.")
        return build(
            RobustEstimate if corrected else Estimate,
            self._design,
            estimate=float(weights @ [each.estimate for each in results]),
            std_error=math.sqrt(max(weights @ covariance(sources) @ weights, 0)),
            level=first.level,
            bandwidth=_widest([each.bandwidth for each in results]),
            degrees_of_freedom=degrees,
            method=f"{title}, {first.method.partition(':')[0].lower()}: {what}",
            notes=notes,
            cautions=[
                f"Where {self._column} is {level}: {caution}"
                for level, each in groups.items()
                for caution in each.cautions
            ],
            **fields,
        )

    def _shown(self) -> pd.DataFrame:
        table = pd.DataFrame([record_of(each) for each in self.values()], index=list(self))
        columns = ["low", "high", "share"] if "share" in table else ["estimate", "std_error"]
        columns += ["conf_low", "conf_high", "p_value"]
        if table["bandwidth"].isna().any():
            columns += ["bandwidth_left", "bandwidth_right", "n_obs"]
        else:
            columns += ["bandwidth", "n_obs"]
        if (table["cautions"] != "").any():
            columns.append("cautions")
        return table[columns].rename_axis(self._column)

    def __repr__(self) -> str:
        return "\n".join([self._shown().to_string(), *(f"Note: {note}" for note in self._notes)])


def _widest(bandwidths: Sequence[Bandwidth]) -> Bandwidth:
    return check_bandwidth("bandwidth", np.max([both_sides(each) for each in bandwidths], axis=0))


def _largest_form(form: Floats, limits: Floats) -> float:
    """The most that b' form b can be with each |b| within its limit, which it is at a corner."""
    if len(limits) > _MOST_SIGNS:
        return float(limits @ np.abs(form) @ limits)
    corners = np.array(list(itertools.product((1, -1), repeat=len(limits)))) * limits
    return float(np.einsum("ci,ij,cj->c", corners, form, corners).max())
