"""Searching a matrix of distances that comes a tile at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuclust._arrays import Array, move, namespace, spans, to_host
from gpuclust.backends.protocol import Backend
from gpuclust.backends.selection import job_size
from gpuclust.backends.shortlist import Shortlist
from gpuclust.data.validation import Matrix
from gpuclust.distance.definitions import Metric
from gpuclust.neighbours.protocol import ListedPairs, Nearest

_HOST_SIDE, _DEVICE_SIDE, _LEAST_SIDE = 512, 4096, 16
_ENTRY_BYTES = 64  # Where all are neighbours, listing them takes far more than the tile.


@dataclass(frozen=True)
class TiledSearch:
    tile: Callable[[Backend, slice, slice], Array]
    """The distances from these queries to these rows, on host or device."""
    n_queries: int
    n_rows: int
    is_square: bool
    """Whether the queries are the rows."""
    size: int
    leader: Array

    def neighbourhoods(self, eps: float, backend: Backend, budget: int) -> ListedPairs:
        def batches() -> Iterator[Array]:
            parts = list(spans(self.n_rows, _side(backend, budget)))
            for place, own in enumerate(parts):
                for others in parts[place:]:
                    tile = self.tile(backend, own, others)
                    xp = namespace(tile)
                    found = xp.argwhere(tile <= in_type_of(tile, eps))
                    pairs = xp.empty(found.shape, np.int32)
                    pairs[:, 0], pairs[:, 1] = found[:, 0] + own.start, found[:, 1] + others.start
                    if own == others:
                        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
                    yield move(pairs, backend.xp)

        return ListedPairs(backend, batches)

    def k_nearest(self, k: int, eps: float, backend: Backend, budget: int) -> Iterator[Nearest]:
        side = _side(backend, budget)
        for own in spans(self.n_queries, side):
            found = None
            for others in spans(self.n_rows, side):
                tile = to_host(self.tile(backend, own, others))
                found = found or Shortlist(len(tile), k, in_type_of(tile, eps))
                if self.is_square and own == others:
                    tile = np.where(np.eye(len(tile), dtype=bool), 0, tile)
                queries, columns = found.candidates(
                    tile, tile, np.arange(others.start, others.stop)
                )
                found.offer(queries, columns + others.start, tile[queries, columns])
            assert found is not None
            yield Nearest(own, found.rows, found.totals)


def in_type_of(distances: Array, eps: float) -> float:
    """Rounded as the distances were, so that one stored as 0.1 is within an eps of 0.1."""
    with np.errstate(over="ignore"):
        return float(distances.dtype.type(eps))


def of_matrix(matrix: Matrix, columns: np.ndarray | None) -> TiledSearch:
    """Precomputed distances. The rows to search are these columns, or the queries themselves."""

    def tile(backend: Backend, own: slice, others: slice) -> Array:
        chosen = others if columns is None else move(columns[others], matrix.xp)
        return matrix.values[own, chosen].astype(matrix.magnitude.dtype, copy=False)

    n_rows = matrix.n_rows if columns is None else len(columns)
    return TiledSearch(
        tile, matrix.n_rows, n_rows, columns is None, matrix.n_rows * n_rows, matrix.values
    )


def of_metric(queries: Matrix, rows: Matrix, metric: Metric) -> TiledSearch:
    def tile(backend: Backend, own: slice, others: slice) -> Array:
        x = move(metric.prepare_x(queries.values[own]), backend.xp)
        y = move(metric.prepare_y(rows.values[others]), backend.xp)
        return metric.tile(backend, x, y)

    size = job_size(queries.n_rows, rows.n_rows, rows.n_features)
    return TiledSearch(tile, queries.n_rows, rows.n_rows, queries is rows, size, queries.values)


def of_callable(queries: Matrix, rows: Matrix, distance: Callable[..., Any]) -> TiledSearch:
    def tile(backend: Backend, own: slice, others: slice) -> np.ndarray:
        picks = (np.arange(part.start, part.stop) for part in (own, others))
        return called_distances(distance, x, y, *picks)

    x = to_host(queries.values)
    y = x if rows is queries else to_host(rows.values)
    # The calls take all the time, so no backend repays its start.
    return TiledSearch(tile, queries.n_rows, rows.n_rows, queries is rows, 0, queries.values)


def called_distances(
    distance: Callable[..., Any], x: np.ndarray, y: np.ndarray, down: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """Between these rows of x and those of y. It gets copies, so cannot change the caller's."""
    mirrored, out = x is y and np.array_equal(down, across), np.zeros((len(down), len(across)))
    others = y[across].astype(np.float64)
    for i, first in enumerate(x[down].astype(np.float64)):
        for j in range(i + 1 if mirrored else 0, len(others)):
            out[i, j] = distance(first, others[j])
    for i, j in np.argwhere(~(out >= 0))[:1]:
        raise ValueError(
            f"metric returned {out[i, j]} for rows {down[i]} and {across[j]}; "
            "a distance must be a number of at least 0."
        )
    return out + out.T if mirrored else out


def _side(backend: Backend, budget: int) -> int:
    most = _HOST_SIDE if backend.xp is np else _DEVICE_SIDE
    return max(_LEAST_SIDE, min(most, math.isqrt(budget // 2 // _ENTRY_BYTES)))
