"""Other sizes, widths and types than the headline rows have, to find where a peer is faster."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from sklearn.neighbors import NearestNeighbors

from benchmarks import dbscan, kmeans, mixture
from benchmarks.datasets import DATASETS
from benchmarks.race import race
from benchmarks.report import counted_seconds
from benchmarks.workload import OURS, Workload

# Data, rows, columns and type; then k.
_KMEANS = [
    ("cities", 234_908, 2, "float64", 10),
    ("patches", 259_081, 8, "float32", 64),
    ("patches", 259_081, 16, "float32", 2),
    ("patches", 65_000, 16, "float32", 4096),
    ("embed", 32_000, 50, "float32", 10),
    ("embed", 32_000, 128, "float64", 64),
    ("embed", 32_000, 256, "float32", 2),
    ("embed", 32_000, 256, "float32", 10),
    ("mnist", 5000, 784, "float32", 10),
    ("mnist", 5000, 784, "float64", 64),
    ("pixels", 1000, 3, "float32", 10),
    ("embed", 1000, 256, "float32", 10),
    ("pixels", 10_000_000, 3, "float32", 10),
]
_DBSCAN = [
    ("cities", 1000, 2, "float64"),
    ("patches", 30_000, 8, "float32"),
    ("embed", 10_000, 128, "float64"),
    ("mnist", 5000, 784, "float32"),
]
_MIXTURES = [
    ("cities", 1000, 2, "float64", 10, "full"),
    ("embed", 20_000, 50, "float32", 2, "full"),
    ("embed", 10_000, 128, "float64", 10, "diag"),
]
_NUMBA = f"{OURS} numba"
_PEERS = ("scikit-learn", "scikit-learn-intelex", "faiss", "dbscan")
_MIN_SAMPLES, _REPEATS, _LONG_JOB = 10, 7, 10**8


def kmeans_shapes() -> Iterator[str]:
    yield f"{kmeans.ITERATIONS} iterations from one start"
    for name, n_rows, n_columns, dtype, k in _KMEANS:
        workload, rows = kmeans.workload(name, k, True, 1), sample(name, n_rows, n_columns, dtype)
        yield _line(f"k={k}", workload, rows, 1 if n_rows * k >= _LONG_JOB else _REPEATS)


def dbscan_shapes() -> Iterator[str]:
    yield f"min_samples={_MIN_SAMPLES}, and an eps that makes about half the rows core rows"
    for name, n_rows, n_columns, dtype in _DBSCAN:
        rows = sample(name, n_rows, n_columns, dtype)
        eps = usual_reach(rows, _MIN_SAMPLES)
        yield _line("", dbscan.workload(name, dtype, eps, _MIN_SAMPLES, "euclidean", 1), rows, 3)


def mixture_shapes() -> Iterator[str]:
    yield f"{mixture.ITERATIONS} iterations from one start"
    for name, n_rows, n_columns, dtype, k, kind in _MIXTURES:
        rows = sample(name, n_rows, n_columns, dtype)
        yield _line(f"k={k} {kind}", mixture.workload(name, k, kind, 1), rows, 3)


def sample(name: str, n_rows: int, n_columns: int, dtype: str) -> np.ndarray:
    """Evenly spaced rows. If there are too few, they repeat, each time with a trace of noise."""
    whole = _loaded(name)[:, :n_columns].astype(dtype)
    if n_rows <= len(whole):
        return whole[np.arange(n_rows) * len(whole) // n_rows]
    rows = np.resize(whole, (n_rows, n_columns))
    noise = np.random.default_rng(0).standard_normal(rows.shape, np.float32)
    return rows + noise * whole.std(axis=0) / 100


def usual_reach(rows: np.ndarray, count: int) -> float:
    """A little over the median distance within which a row has `count` rows."""
    distances, _ = (
        NearestNeighbors(n_neighbors=count).fit(rows).kneighbors(rows[:: len(rows) // 99])
    )
    return 1.001 * float(np.median(distances[:, -1]))


@cache
def _loaded(name: str) -> np.ndarray:
    return DATASETS[name]()


def _line(detail: str, workload: Workload, rows: np.ndarray, repeats: int) -> str:
    names = [name for name in (_NUMBA, *_PEERS) if name in workload.contenders]
    seconds = counted_seconds(workload, race(workload, rows, names, repeats))
    head = f"  {workload.dataset:8}{len(rows):>11,} x {rows.shape[1]:<4}{rows.dtype} {detail:10}"
    ours = seconds.pop(_NUMBA, None)
    if ours is None or not seconds:
        return f"{head}no good answer from {'a peer' if ours else _NUMBA}"
    peer = min(seconds, key=seconds.__getitem__)
    return f"{head}{ours:8.4f} s; {peer} {seconds[peer]:.4f} s: {seconds[peer] / ours:.2f}x"
