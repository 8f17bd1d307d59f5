"""Running scenarios, and summarising their runs."""

import hashlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import pandas as pd

from rdlib._data.errors import check_integer
from rdlib._data.handover import Handover

Scenario = TypeVar("Scenario", bound=Hashable)
Result = TypeVar("Result")


def run(
    simulate: Callable[[Scenario, np.random.Generator], Result],
    scenarios: Iterable[Scenario],
    *,
    seed: int,
    jobs: int = 1,
) -> dict[Scenario, Result]:
    """Call `simulate(scenario, rng)` for each scenario, showing progress.

    Each generator depends only on the seed and on how its scenario prints, so scenarios should be
    numbers, text or tuples of them. Results then stay the same when other scenarios are added or
    removed, and for any number of `jobs` (threads).

    Parameters
    ----------
    simulate
        A function of a scenario and a NumPy generator.
    scenarios
        What it is called with.
    seed, jobs
        The seed of the whole study, and the scenarios to run at once.

    Returns
    -------
    A dictionary from each scenario to its result.

    Examples
    --------
    >>> import rdlib as rd
    >>> draw = lambda size, rng: rng.normal(size=size).mean()
    >>> both = rd.simulation.run(draw, [10, 20], seed=1)
    >>> bool(both[20] == rd.simulation.run(draw, [20], seed=1)[20])
    True
    """
    seed, listed = check_integer("seed", seed, 0), list(scenarios)

    def one(scenario: Scenario) -> Result:
        digest = hashlib.sha256(_label(scenario).encode()).digest()
        return simulate(scenario, np.random.default_rng([seed, *digest[:16]]))

    if check_integer("jobs", jobs, 1) == 1:  # on this thread, where Ctrl-C reaches it at once
        return dict(zip(listed, _with_progress(map(one, listed), listed), strict=True))
    with ThreadPoolExecutor(jobs) as pool:
        return dict(zip(listed, _with_progress(pool.map(one, listed), listed), strict=True))


def _label(scenario: object) -> str:
    """The same for 5, 5.0 and NumPy's 5."""
    if isinstance(scenario, tuple):
        return ",".join(map(_label, scenario))
    return f"{scenario:.15g}" if isinstance(scenario, float | np.floating) else str(scenario)


def _with_progress(results: Iterator[Result], scenarios: Sequence[object]) -> Iterator[Result]:
    """A bar in Jupyter or a terminal. Under `rdlib replicate`, the command's own bar shows it."""
    if (handover := Handover.current()) is None:
        from tqdm.auto import tqdm  # looks for Jupyter's widgets, which takes a moment

        yield from tqdm(results, total=len(scenarios), unit="scenario", leave=False, disable=None)
        return
    for done, result in enumerate(results, start=1):
        handover.report_progress(f"scenario {done}/{len(scenarios)}" * (done < len(scenarios)))
        yield result


def mean_with_error(runs: pd.DataFrame) -> pd.DataFrame:
    """Each column's mean over the runs, with its Monte Carlo error sd / √runs.

    Parameters
    ----------
    runs
        A DataFrame with a row for each run.

    Returns
    -------
    A row for each column: `mean`, `error`, and the `runs` that are not missing.

    Examples
    --------
    >>> import pandas as pd, rdlib as rd
    >>> rd.simulation.mean_with_error(pd.DataFrame({"covers": [0, 1]}))["error"].round(3).tolist()
    [0.5]
    """
    numbers = runs.astype(float)
    return pd.DataFrame({"mean": numbers.mean(), "error": numbers.sem(), "runs": numbers.count()})
