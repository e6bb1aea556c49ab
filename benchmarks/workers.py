"""One Dask worker beside two."""

import warnings
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import psutil
from sklearn.exceptions import ConvergenceWarning

from benchmarks.meters import seconds_of
from gpuclust import GaussianMixture, KMeans

_SPREAD_SHAPE, _CHUNKS = (800_000, 64), 8
_CLUSTERS, _COMPONENTS, _ITERATIONS, _REPEATS = 512, 8, 10, 5


def dask_scaling() -> Iterator[str]:
    yield f"800,000 x 64 float32 in {_CHUNKS} chunks, {_ITERATIONS} iterations, one thread a worker"
    turns = np.array([[_on_workers(1), _on_workers(2)] for _ in range(_REPEATS)])
    titles = f"k-means, k={_CLUSTERS}", f"full mixture, k={_COMPONENTS}"
    for title, own in zip(titles, np.moveaxis(turns, 2, 0), strict=True):
        (one, _), (two, moved) = np.median(own, axis=0)
        yield f"  {title}: one {one:.2f} s, two {two:.2f} s: {one / two:.2f}x (at least 1.6)"
        yield f"    each turn: {', '.join(f'{a:.1f} and {b:.1f} s' for a, b in own[..., 0])}"
        yield f"    {moved / 1e6:.2f} MB on the loopback interface for each iteration, with two"


def _on_workers(count: int) -> list[tuple[float, float]]:
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=count, threads_per_worker=1, **local) as client:
        rows = _dealt_out(client)
        start = rows[:_CLUSTERS].compute()
        mixture = GaussianMixture(
            _COMPONENTS,
            weights_init=np.full(_COMPONENTS, 1 / _COMPONENTS),
            means_init=start[:_COMPONENTS],
            precisions_init=np.array([np.eye(rows.shape[1])] * _COMPONENTS),
        )
        return [_cost(model, rows) for model in (KMeans(_CLUSTERS, init=start), mixture)]


def _cost(model: Any, rows: Any) -> tuple[float, float]:
    """The seconds of a fit, and the bytes sent for each iteration."""

    def fit(n_iter: int) -> tuple[float, int]:
        model.set_params(max_iter=n_iter, tol=0, backend="numba")
        before = psutil.net_io_counters().bytes_sent
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            seconds = seconds_of(lambda: model.fit(rows))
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
