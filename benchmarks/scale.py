"""Data larger than memory, sparse data, and Dask workers."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from itertools import cycle
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import psutil
import sklearn.cluster
from scipy.sparse import csr_array

from benchmarks.meters import HostMeter, in_new_process
from gpuclust import KMeans, config_context
from gpuclust._arrays import spans

_MAP_BYTES, _LIMIT, _MAP_K, _ITERATIONS, _REPEATS = 4 * 10**9, 256 * 10**6, 64, 10, 3
_SPREAD_SHAPE, _SPREAD_K, _CHUNKS = (800_000, 64), 512, 8


def out_of_core() -> Iterator[str]:
    yield f"4 GB of float32 groups, k={_MAP_K}, {_ITERATIONS} iterations; a cached map at 256 MB"
    for n_features in (128, 32):
        with tempfile.TemporaryDirectory() as folder:
            whole, mapped, peak = in_new_process(_both_ways, Path(folder) / "rows.npy", n_features)
        yield (
            f"  d={n_features:<4}in memory {whole:.1f} s, mapped {mapped:.1f} s: "
            f"{whole / mapped:.0%} of the speed (at least 70); {peak / 1e6:.0f} MB and the labels"
        )


def sparse_rows() -> Iterator[str]:
    yield "100,000 x 100,000 with 10 entries a row, k=20, default fit (well under 1,000 MB)"
    for name in ("numba", "numpy", "scikit-learn"):
        seconds, n_iter, inertia, peak = in_new_process(_sparse_fit, name)
        used = "unknown" if peak is None else f"{peak / 1e6:.0f} MB"
        yield f"  {name:13}{seconds:6.2f} s, {n_iter} iterations, SSE {inertia:.7g}, {used}"


def dask_scaling() -> Iterator[str]:
    yield f"800,000 x 64 float32 in {_CHUNKS} chunks, k={_SPREAD_K}, {_ITERATIONS} iterations"
    turns = np.array([[_on_workers(1), _on_workers(2)] for _ in range(_REPEATS)])
    (one, _), (two, moved) = np.median(turns, axis=0)
    yield f"  one one-thread worker {one:.2f} s, two {two:.2f} s: {one / two:.2f}x (at least 1.6)"
    yield f"  each turn: {', '.join(f'{a:.1f} and {b:.1f} s' for a, b in turns[..., 0])}"
    yield f"  {moved / 1e6:.2f} MB on the loopback interface for each iteration, with two"


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _both_ways(path: Path, n_features: int) -> tuple[float, float, int]:
    random, shape = np.random.default_rng(0), (_MAP_BYTES // 4 // n_features, n_features)
    middles = random.standard_normal((2 * _MAP_K, n_features), np.float32)
    rows = np.empty(shape, np.float32)
    for part in spans(len(rows), 1 << 16):
        random.standard_normal(dtype=np.float32, out=rows[part])
        rows[part] += middles[random.integers(len(middles), size=len(rows[part]))]
    np.save(path, rows)
    mapped = np.load(path, mmap_mode="r")
    model = KMeans(_MAP_K, init=rows[:_MAP_K], max_iter=_ITERATIONS, tol=0, backend="numba")

    def limited() -> None:
        with config_context(memory_limit=_LIMIT):
            model.fit(mapped)

    tracemalloc.start()  # The process's own figure would count the map's pages.
    limited()
    peak = tracemalloc.get_traced_memory()[1] - model.labels_.nbytes
    tracemalloc.stop()
    turns = [(_seconds(lambda: model.fit(rows)), _seconds(limited)) for _ in range(_REPEATS)]
    whole, streamed = map(median, zip(*turns, strict=True))
    return whole, streamed, peak


def _sparse_fit(name: str) -> tuple[float, int, float, int | None]:
    """Each row draws half its columns from a few that its topic favours."""
    random, side = np.random.default_rng(0), 100_000
    columns = random.integers(side, size=(side, 10), dtype=np.int32)
    columns[:, :5] = random.integers(20, size=(side, 1)) * 12 + columns[:, :5] % 12
    starts = np.arange(side + 1, dtype=np.int32) * 10
    rows = csr_array((np.ones(columns.size), columns.ravel(), starts), (side, side))
    rows.sum_duplicates()
    kind: Any = sklearn.cluster.KMeans if name == "scikit-learn" else KMeans
    model = kind(20, random_state=0, **({} if name == "scikit-learn" else {"backend": name}))
    model.fit(rows[:100, :300])
    meter = HostMeter()
    return _seconds(lambda: model.fit(rows)), model.n_iter_, model.inertia_, meter.peak_bytes()


def _on_workers(count: int) -> tuple[float, float]:
    """The seconds of a fit, and the bytes sent for each iteration."""
    from distributed import Client, wait

    local = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=count, threads_per_worker=1, **local) as client:
        rows = _dealt_out(client)
        model = KMeans(_SPREAD_K, init=rows[:_SPREAD_K].compute(), tol=0, backend="numba")

        def fit(n_iter: int) -> tuple[float, int]:
            before = psutil.net_io_counters().bytes_sent
            seconds = _seconds(lambda: wait(model.set_params(max_iter=n_iter).fit(rows).labels_))
            return seconds, psutil.net_io_counters().bytes_sent - before

        (_, moved_by_two), (seconds, moved) = fit(2), fit(_ITERATIONS)
        return seconds, (moved - moved_by_two) / (_ITERATIONS - 2)


def _dealt_out(client: Any) -> Any:
    """As many chunks on each worker. Dask would give most to the one that starts first."""
    import dask.array

    random, shape = np.random.default_rng(0), (_SPREAD_SHAPE[0] // _CHUNKS, _SPREAD_SHAPE[1])
    chunks = {("rows", place, 0): random.random(shape, np.float32) for place in range(_CHUNKS)}
    for key, address in zip(list(chunks), cycle(client.nthreads())):
        chunks |= client.scatter({key: chunks[key]}, workers=[address])
    sides = (shape[0],) * _CHUNKS, shape[1:]
    return dask.array.Array(chunks, "rows", sides, np.float32)
