"""`Estimate`: what every estimator returns."""

import html
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Real

import pandas as pd

from rdlib._core.power import Power
from rdlib._core.sample import Roles
from rdlib._core.window import Bandwidth, Specification, both_sides, show_bandwidth
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

TIDY_COLUMNS = (
    "method",
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "p_value",
    "max_bias",
    "level",
    "bandwidth",
    "bound",
    "treatment_bound",
    "n_obs",
    "n_left",
    "n_right",
    "first_stage",
    "first_stage_std_error",
    "reduced_form",
    "reduced_form_std_error",
    "bandwidth_left",
    "bandwidth_right",
    "gap_low",
    "gap_high",
    "cautions",
)
_NO_ROLES = Roles(outcome=None, running="")


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate:
    """An effect, treated minus untreated, with the standard error and interval that go with it.

    Attributes
    ----------
    estimate, std_error, conf_low, conf_high, level
        The effect and its interval.
    p_value
        For no effect. It is below 1 - level exactly when the interval excludes zero.
    max_bias
        The largest bias that the interval allows for, or None if it allows for none.
    bandwidth
        The half-width of the window, or the pair (left, right) if the sides differ.
    bound
        The bound on the second derivative, an (outcome, treatment) pair when fuzzy, or None.
    n_obs, n_left, n_right
        Rows in the closed window, and on each side of the cutoff.
    first_stage, reduced_form, first_stage_std_error, reduced_form_std_error
        The jumps in treatment and outcome whose ratio is the effect. None when sharp.
    method
        The estimator and its options, in words.
    cautions
        Reasons to doubt that the interval covers as often as it claims. Sound data get none.
    notes
        The cautions, and then what was chosen, dropped or remedied on the user's behalf.
    pieces
        The confidence set, as (low, high) pairs. Only `anderson_rubin` can give more than one.
    """

    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    p_value: float
    level: float
    bandwidth: Bandwidth
    n_left: int
    n_right: int
    method: str
    max_bias: float | None = None
    bound: float | tuple[float, float] | None = None
    first_stage: float | None = None
    first_stage_std_error: float | None = None
    reduced_form: float | None = None
    reduced_form_std_error: float | None = None
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    _gap: tuple[float, float] | None = None  # what a set of two half-lines leaves out
    _summary: str = ""
    _degrees: float | None = field(default=None, compare=False)  # None unless it is estimate ± c se
    _rows: int = field(default=0, compare=False)  # of the whole design
    _weights: tuple[Floats, Floats] | None = field(default=None, compare=False)  # by distance
    _specification: Specification | None = field(default=None, compare=False)
    _roles: Roles = field(default=_NO_ROLES, compare=False)

    @property
    def n_obs(self) -> int:
        return self.n_left + self.n_right

    @property
    def pieces(self) -> tuple[tuple[float, float], ...]:
        if self._gap is None:
            return ((self.conf_low, self.conf_high),)
        return (self.conf_low, self._gap[0]), (self._gap[1], self.conf_high)

    def covers(self, value: float) -> bool:
        """Whether the interval, or any piece of the confidence set, holds this value.

        Parameters
        ----------
        value
            An effect.

        Returns
        -------
        True or False.

        Examples
        --------
        >>> import rdlib as rd
        >>> result = rd.robust(rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0))
        >>> result.covers(0), result.covers(5)
        (False, True)
        """
        if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
            raise RDError(f"covers needs a number, not {value!r}.")
        return any(low <= value <= high for low, high in self.pieces)

    def power(self, effect: float) -> float:
        """The chance that the interval would exclude zero, if this were the true effect.

        It is Φ(τ/s - c) + Φ(-τ/s - c), for the standard error s and the critical value c. For an
        honest interval τ is the effect less the largest bias, so this is the worst case.

        Parameters
        ----------
        effect
            τ, in the unit of the outcome.

        Returns
        -------
        A probability.

        References
        ----------
        Cattaneo, Titiunik and Vazquez-Bare (2019), Stata Journal 19(1).

        Examples
        --------
        >>> import rdlib as rd
        >>> result = rd.robust(rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0))
        >>> round(result.power(5), 2)
        0.82
        """
        return self._power.against(effect)

    def detectable_effect(self, power: float = 0.8) -> float:
        """The smallest effect that has this power: about 2.8 standard errors for 80%.

        Parameters
        ----------
        power
            The chance of excluding zero.

        Returns
        -------
        A positive effect.

        References
        ----------
        Cattaneo, Titiunik and Vazquez-Bare (2019), Stata Journal 19(1).

        Examples
        --------
        >>> import rdlib as rd
        >>> result = rd.robust(rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0))
        >>> round(result.detectable_effect(), 2)
        4.88
        """
        return self._power.detectable(power)

    def rows_needed(self, effect: float, power: float = 0.8) -> int:
        """The size of the whole sample that would have this power, at the same bandwidth.

        The new rows are taken to be like the present ones, and to come in new clusters.

        Parameters
        ----------
        effect, power
            The effect, and the chance of detecting it.

        Returns
        -------
        A number of rows, counting those outside the window.

        References
        ----------
        Cattaneo, Titiunik and Vazquez-Bare (2019), Stata Journal 19(1).

        Examples
        --------
        >>> import rdlib as rd
        >>> result = rd.robust(rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0))
        >>> result.rows_needed(5)
        1235
        """
        return math.ceil(self._rows * self._power.times_the_rows(effect, power) * (1 - 1e-10))

    @property
    def _power(self) -> Power:
        if self._degrees is None or not self.std_error > 0:
            raise RDError(
                "Power needs an interval of a multiple of a positive standard error, as those of "
                "robust, honest and local_poly are."
            )
        return Power(self.std_error, self.max_bias or 0, self.level, self._degrees)

    def tidy(self) -> pd.DataFrame:
        """One row, with the same columns for every estimator; what does not apply is missing.

        If the sides have bandwidths of their own, those are in `bandwidth_left` and
        `bandwidth_right`, and `bandwidth` is missing. A set of two half-lines leaves out the values
        between `gap_low` and `gap_high`. Bounds under manipulation add `low`, `high` and `share`.

        Returns
        -------
        A DataFrame.

        Examples
        --------
        >>> import rdlib as rd
        >>> result = rd.robust(rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0))
        >>> result.tidy()["n_obs"].tolist() == [result.n_obs]
        True
        """
        return pd.DataFrame([record_of(self)])

    # The plug-in interface of maketables, which sets results beside those of other packages.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        ratio = self.estimate / self.std_error if self.std_error else math.nan
        row = {"b": self.estimate, "se": self.std_error, "t": ratio, "p": self.p_value}
        for percent in (90, 95):  # the names that it knows, so no other level may pass for these
            fits = math.isclose(100 * self.level, percent) and self._gap is None
            row[f"ci{percent}l"] = self.conf_low if fits else math.nan
            row[f"ci{percent}u"] = self.conf_high if fits else math.nan
        return pd.DataFrame([row], index=pd.Index(["RD estimate"], name="Coefficient"))

    def __maketables_stat__(self, key: str) -> object:
        clusters = " + ".join(map(str, self._roles.clusters))
        own = {
            "N": self.n_obs,
            "bandwidth": show_bandwidth(self.bandwidth, 4)
            if isinstance(self.bandwidth, tuple)
            else self.bandwidth,
            "method": self.method.partition(":")[0],
            "se_type": f"by: {clusters}" if clusters else None,
        }
        value = (record_of(self) | own).get(key)
        return None if isinstance(value, float) and math.isnan(value) else value

    @property
    def __maketables_depvar__(self) -> str:
        return str(self._roles.outcome)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(map(str, self._roles.absorb)) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        clusters = "+".join(map(str, self._roles.clusters)) or None
        return {"vcov_type": "CRV" if clusters else "hetero", "clustervar": clusters}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        labels = {"method": "RD method", "bandwidth": "Bandwidth", "bound": "Curvature bound"}
        return labels | {"n_left": "Observations, left", "n_right": "Observations, right"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "bandwidth", "method"]

    @property
    def _is_bounded(self) -> bool:
        return math.isfinite(self.conf_high - self.conf_low)

    @property
    def _remarks(self) -> list[str]:
        return [note for note in self.notes if note not in self.cautions]

    def _own_columns(self) -> dict[str, object]:
        """What a kind of estimate adds to `tidy`."""
        return {}

    def _lines(self) -> dict[str, str]:
        show = number_format(self)
        lines = {
            "estimate": show(self.estimate),
            "standard error": show(self.std_error),
            f"{100 * self.level:g}% {'interval' if self._is_bounded else 'set'}": show_set(
                self.pieces, show
            ),
            "p-value": f"{self.p_value:.4f}" if self.p_value >= 1e-4 else "< 0.0001",
        }
        if self.max_bias is not None:
            lines["largest bias"] = show(self.max_bias)
        if isinstance(self.bound, tuple):
            lines["curvature bound"] = "{:.4g} (outcome), {:.4g} (treatment)".format(*self.bound)
        elif self.bound is not None:
            lines["curvature bound"] = f"{self.bound:.4g}"
        for name in ("first_stage", "reduced_form"):
            if (jump := getattr(self, name)) is not None:
                error = getattr(self, f"{name}_std_error")
                lines[name.replace("_", " ")] = f"{jump:.4g} (standard error {error:.4g})"
        lines["bandwidth"] = show_bandwidth(self.bandwidth, 5)
        lines["rows"] = f"{self.n_obs:,} ({self.n_left:,} left, {self.n_right:,} right)"
        return lines

    def __repr__(self) -> str:
        body = [f"  {label:<16} {text}" for label, text in self._lines().items()]
        cautions = [f"Caution: {caution}" for caution in self.cautions]
        notes = [f"Note: {note}" for note in self._remarks]
        return "\n".join([self._summary, self.method, *cautions, *body, *notes])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(label)}</th><td>{html.escape(text)}</td></tr>"
            for label, text in self._lines().items()
        )
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._remarks)
        cautions = "".join(f"<p><b>Caution:</b> {html.escape(c)}</p>" for c in self.cautions)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{html.escape(self._summary)}</b><br>{html.escape(self.method)}</p>{cautions}"
            f'<table style="margin-left: 0">{rows}</table><ul>{notes}</ul></div>'
        )


def number_format(estimate: Estimate) -> Callable[[float], str]:
    """Four significant digits of the standard error, but no more than rounding error allows, so
    that the display is the same on every machine."""
    ends = [abs(end) for piece in estimate.pieces for end in piece if math.isfinite(end)]
    error = estimate.std_error if math.isfinite(estimate.std_error) else 0
    scale = max(error, 1e-3 * max(ends, default=1)) or 1
    decimals = max(3 - math.floor(math.log10(scale)), 0)
    return lambda value: f"{value:z.{decimals}f}" if decimals < 12 else f"{value:z.4g}"


def show_set(pieces: Iterable[tuple[float, float]], show: Callable[[float], str]) -> str:
    return " and ".join(f"({show(low)}, {show(high)})" for low, high in pieces)


def tuning_columns(
    bandwidth: Bandwidth | None, bound: float | tuple[float, ...] | None
) -> dict[str, float]:
    """A bandwidth and a bound, either of which may be a pair, as columns of a tidy table."""
    left, right = both_sides(math.nan if bandwidth is None else bandwidth)
    bounds = bound if isinstance(bound, tuple) else (math.nan if bound is None else bound,)
    return {
        "bandwidth": left if left == right else math.nan,
        "bandwidth_left": left,
        "bandwidth_right": right,
        "bound": bounds[0],
        "treatment_bound": bounds[1] if len(bounds) > 1 else math.nan,
    }


def record_of(estimate: Estimate) -> dict[str, object]:
    """The row of `tidy`."""
    tuning = tuning_columns(estimate.bandwidth, estimate.bound)
    gap_low, gap_high = estimate._gap or (None, None)
    own = tuning | {
        "gap_low": gap_low,
        "gap_high": gap_high,
        "cautions": " ".join(estimate.cautions),
    }
    values = {name: own[name] if name in own else getattr(estimate, name) for name in TIDY_COLUMNS}
    values |= estimate._own_columns()
    return {name: math.nan if value is None else value for name, value in values.items()}


def weights_of(estimate: Estimate) -> tuple[Floats, Floats] | None:
    """Each score less the cutoff, and its loading, if no kernel gives them."""
    return estimate._weights


def rows_behind(estimate: Estimate) -> int:
    """Those of its design, in the window and beyond."""
    return estimate._rows


def columns_behind(estimate: Estimate) -> Roles:
    """The names of the design's columns."""
    return estimate._roles


def specification_of(estimate: Estimate) -> Specification | None:
    """The fit whose gap at the cutoff is the estimate, if there is one."""
    return estimate._specification
