"""Call an estimator that the user has passed as an argument."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

from rdlib._core.design import Design
from rdlib._core.estimate import Estimate
from rdlib._data.errors import OptionError, check_choice
from rdlib._estimators.honest import honest
from rdlib._estimators.local_poly import local_poly
from rdlib._tuning.bandwidth.select import select_bandwidth

Estimator: TypeAlias = Callable[..., Estimate]


def call_estimator(
    design: Design, estimator: Estimator | None, options: dict[str, Any]
) -> Estimate:
    if estimator is None:
        estimator = honest if "bound" in options else local_poly
    if not callable(estimator):
        raise OptionError(f"estimator must be a function such as rd.honest, not {estimator!r}.")
    parameters = inspect.signature(estimator).parameters
    if all(each.kind != each.VAR_KEYWORD for each in parameters.values()):
        for name in options:
            check_choice("An option of this estimator", name, list(parameters)[1:])
    required = (
        "bandwidth" in parameters and parameters["bandwidth"].default is inspect.Parameter.empty
    )
    if required and options.get("bandwidth") is None:
        kernel = options.get("kernel", "triangular" if "kernel" in parameters else "uniform")
        options = options | {"bandwidth": select_bandwidth(design, kernel=kernel)}
    return estimator(design, **options)
