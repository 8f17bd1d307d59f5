"""Timing, memory and the simulated data that the benchmarks share."""

import multiprocessing
import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil


def continuous(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, n)
    return pd.DataFrame({"x": x, "y": np.sin(2 * x) + (x >= 0) * (1 + x**2) + rng.normal(size=n)})


def timed(call: Callable[[], Any], budget: float = 2.0) -> tuple[float, Any]:
    """The median time of as many calls as fit in the budget (at least one), and the result."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 200:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def timed_in_turn(*calls: Callable[[], Any], rounds: int = 9) -> list[float]:
    """Each call's median time. They take turns, so that a drift in speed affects them alike."""
    times = [[timed(call, budget=1e-9)[0] for call in calls] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_megabytes() -> float:
    """This process's largest resident size so far."""
    if sys.platform == "linux":  # getrusage would inherit the parent's peak
        status = dict(
            line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines()
        )
        return int(status["VmHWM"].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def extra_megabytes(call: Callable[[], Any]) -> float:
    """How far a call raises the resident size, counting what compiled code allocates too."""
    before = psutil.Process().memory_info().rss / 1e6
    call()
    return max(peak_megabytes() - before, 0)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> str:
    memory = psutil.virtual_memory().total / 2**30
    system = f"{platform.machine()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores, {memory:.0f} GiB, {system}"
