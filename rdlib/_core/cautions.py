"""Reasons to doubt that an interval covers as often as it claims."""

import numpy as np

from rdlib._core.clusters import check_clusters, count_groups, through_the_fit
from rdlib._core.jump import Jump
from rdlib._data.errors import RDError
from rdlib._data.labels import crossed

WEAK_F = 10  # Staiger and Stock's (1997) rule of thumb
_FEW_CLUSTERS = 20
_LEAST_SHARE = 0.1

CRV_NOTE = (
    "Kolesár and Rothe (2018) advise against clustering by the running variable: it does not "
    "guard against a misspecified polynomial, and with few distinct scores the interval is often "
    "too short. Prefer rd.honest."
)


def cluster_notes(jump: Jump) -> list[str]:
    """Cautions about the design's clusters. Those that leave almost no residual are refused."""
    (part,), notes = jump.parts, []
    fit, cells = part.fit, part.fit.cells
    check_clusters(cells)
    for labels in cells.clusters:
        groups, count = labels.codes, count_groups(labels.codes)
        # The fit absorbs part of each cluster's total error. Were the errors independent and of
        # equal variance, a clustered variance would on average be this share of the truth.
        absorbed = (through_the_fit(fit, part.loadings, groups).data ** 2).sum()
        share = 1 - absorbed / np.sum(part.loadings**2 / fit.weight)
        if share < _LEAST_SHARE:
            raise RDError(
                f"The polynomial all but passes through the means of the window's {count} "
                "clusters, so a clustered standard error would be near zero. If the clusters are "
                "the scores themselves, drop cluster= and use rd.honest; otherwise widen the "
                "bandwidth."
            )
        scores = cells.score_codes
        if (
            count == scores[-1] + 1 < cells.total_rows
            and count == crossed(scores, groups).max() + 1
        ):
            notes.append(CRV_NOTE)
        if count < _FEW_CLUSTERS or share < 0.8:
            notes.append(
                f"The window holds {count} clusters, and the estimate rests on few enough of them "
                "that its standard error is likely to be too small."
            )
    return notes


def weak_first_stage(first_stage: float, std_error: float) -> str | None:
    if first_stage**2 >= WEAK_F * std_error**2:
        return None
    return (
        f"The first stage is weak (F = {(first_stage / std_error) ** 2:.2f}, below {WEAK_F}), so "
        "the interval may cover far less often than it claims. Report the reduced form, or widen "
        "the bandwidth."
    )
