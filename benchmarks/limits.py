"""Promises that need no peer: the cost of starting, working memory, and the answer to Ctrl-C."""

import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks.meters import HostMeter
from benchmarks.workload import CPU_BACKENDS
from gpuclust import KMeans

# Rows, features, k, type and metric.
_MEMORY_CASES = [
    (20_000_000, 2, 64, "float32", "euclidean"),
    (10_000_000, 3, 64, "float32", "euclidean"),
    (3_000_000, 16, 256, "float32", "euclidean"),
    (3_000_000, 16, 64, "float32", "cosine"),
    (10_000_000, 3, 64, "uint8", "euclidean"),
    (100_000, 512, 256, "float64", "euclidean"),
]


def startup() -> Iterator[str]:
    yield "What a process's first fit takes beyond its second, on Numba"
    with tempfile.TemporaryDirectory() as cache:
        yield f"  empty cache  {_in_new_process(_first_fit_cost, cache):5.2f} s (at most 20)"
        yield f"  warm cache   {_in_new_process(_first_fit_cost, cache):5.2f} s (at most 1.5)"


def memory() -> Iterator[str]:
    yield "Peak memory of a seeded Numba fit on uniform rows, beyond its input, and its allowance"
    for case in _MEMORY_CASES:
        n_rows, n_features, k, dtype, metric = case
        peak = _in_new_process(_fit_peak, *case)
        allowed = 2 * n_rows * n_features * np.dtype(dtype).itemsize / 1e6 + 100
        used = "unknown" if peak is None else f"{peak / 1e6:.0f} MB"
        yield f"  {n_rows:,} x {n_features} {dtype}, k={k}, {metric}: {used} of {allowed:.0f}"


def interrupt() -> Iterator[str]:
    yield "The longest wait after Ctrl-C, of 8 during fits of 500,000 x 128 at k=4,096"
    for backend in CPU_BACKENDS:
        yield f"  {backend}  {_in_new_process(_longest_wait, backend):.2f} s (about 1 at most)"


LIMITS: dict[str, Callable[[], Iterator[str]]] = {
    check.__name__: check for check in (startup, memory, interrupt)
}


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _uniform(n_rows: int, n_features: int, dtype: str = "float32") -> np.ndarray:
    return np.random.default_rng(0).integers(1, 256, (n_rows, n_features), np.uint8).astype(dtype)


def _first_fit_cost(cache: str) -> float:
    """The offset leaves rows in doubt, so that every kernel of a fit is needed."""
    os.environ["NUMBA_CACHE_DIR"] = cache
    rows, seconds = _uniform(20_000, 16), []
    rows[::2] += 1e5
    for _ in range(2):
        start = time.perf_counter()
        KMeans(64, max_iter=5, random_state=0, backend="numba").fit(rows)
        seconds.append(time.perf_counter() - start)
    return seconds[0] - seconds[1]


def _fit_peak(n_rows: int, n_features: int, k: int, dtype: str, metric: str) -> int | None:
    model = KMeans(k, max_iter=4, metric=metric, random_state=0, backend="numba")
    rows = _uniform(n_rows, n_features, dtype)
    model.fit(rows[:20_000])
    meter = HostMeter()
    model.fit(rows)
    return meter.peak_bytes()


def _longest_wait(backend: str) -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rows, waits = _uniform(500_000, 128), []
    KMeans(64, max_iter=3, backend=backend).fit(rows[:20_000])
    for init in ("k-means++", "random"):
        for delay in (0.1, 0.7, 2.3, 7.9):
            due = time.perf_counter() + delay
            threading.Timer(delay, partial(signal.raise_signal, signal.SIGINT)).start()
            try:
                KMeans(4096, init=init, n_init=10**6, backend=backend).fit(rows)
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - due)
    return max(waits)
