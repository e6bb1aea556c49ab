"""Matrices of affinities: from rows, or as the caller gave them."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.csgraph import connected_components

from gpuclust._arrays import device_of, spans, to_host
from gpuclust._parameters import check_enough_rows
from gpuclust.backends.protocol import NO_ROW, Backend
from gpuclust.backends.threads import run_tasks
from gpuclust.data.inputs import Input, on_device_of, shape_of
from gpuclust.data.memory import require_memory
from gpuclust.data.precision import FLOAT64
from gpuclust.data.sparse import check_sparse_rows
from gpuclust.data.validation import Matrix, check_matrix
from gpuclust.neighbours.opening import Nearness, run_search
from gpuclust.neighbours.tables import Table, with_table

_STRIP_ENTRIES, _TASK_ENTRIES = 1 << 22, 1 << 16
_ASYMMETRY = 1e-6


def require_squares(count: int, n_rows: int, purpose: str, advice: str) -> None:
    require_memory(8 * count * n_rows**2, f"{purpose} of {n_rows:,} rows", advice)


def squared_distances(x: Matrix, backend: str | None) -> tuple[np.ndarray, str]:
    """In float64, on the host; and the backend's name."""

    def fill(table: Table, budget: int) -> tuple[np.ndarray, str]:
        out = np.empty((x.n_rows, x.n_rows))
        for part in spans(x.n_rows, min(_STRIP_ENTRIES, budget // 64) // x.n_rows):
            out[part] = table.host_tile(part)
        return out, table.backend.name

    return with_table(x.widened(FLOAT64), Nearness.of("sqeuclidean", None), backend, fill)


def rbf(x: Matrix, gamma: float, backend: str | None) -> tuple[np.ndarray, str]:
    matrix, name = squared_distances(x, backend)

    def finish(part: slice) -> None:
        with np.errstate(under="ignore", over="ignore"):
            np.exp(np.multiply(matrix[part], -gamma, out=matrix[part]), out=matrix[part])

    run_tasks(finish, spans(x.n_rows, _TASK_ENTRIES // x.n_rows))
    return matrix, name


def neighbour_graph(
    x: Input, nearness: Nearness, k: int, backend_name: str | None
) -> tuple[Any, str]:
    """1 where two rows are among each other's k nearest, and 1/2 where only one is."""
    n_rows = shape_of(x)[0]
    check_enough_rows(n_rows, "n_neighbors", k)
    columns = np.empty((n_rows, k), np.int32)

    def fill(backend: Backend, budget: int) -> str:
        for nearest in search.k_nearest(k, math.inf, backend, budget):
            columns[nearest.queries] = nearest.rows
        return backend.name

    with on_device_of(x):
        search = nearness.among(x)
        name = run_search(search, backend_name, fill)
    for row in np.flatnonzero(columns[:, -1] == NO_ROW)[:1]:
        raise ValueError(f"X stores too few distances for row {row} to have {k} neighbours.")
    halves = csr_array(
        (np.full(columns.size, 0.5), columns.ravel(), np.arange(n_rows + 1) * k), (n_rows, n_rows)
    )
    return halves + halves.T, name


def check_affinities(X: Any) -> Matrix:
    """Square; dense or sparse."""
    x = check_sparse_rows(X) if issparse(X) else check_matrix(X)
    if x.n_rows != x.n_features:
        raise ValueError(
            f"Precomputed affinities must be a square matrix, and X has shape {x.values.shape}."
        )
    return x


def symmetric_copy(x: Matrix) -> Any:
    """In float64, on the host."""
    with device_of(x.values):
        matrix = to_host(x.values).astype(np.float64)
    gaps = abs(matrix - matrix.T)
    if gaps.max() > _ASYMMETRY * x.magnitude.largest:
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ValueError(
            f"Affinities must be symmetric, but X[{row}, {column}] is {matrix[row, column]:g} and "
            f"X[{column}, {row}] is {matrix[column, row]:g}. Pass (X + X.T) / 2."
        )
    return (matrix + matrix.T) / 2


def count_parts(affinity: Any) -> int:
    """The connected parts. A dense graph is walked as it is: a sparse copy would be larger."""
    if issparse(affinity):
        return int(connected_components(affinity > 0)[0])
    is_new, count = np.ones(len(affinity), bool), 0
    while is_new.any():
        waiting, count = [int(is_new.argmax())], count + 1
        is_new[waiting] = False
        while waiting and is_new.any():
            reached = np.flatnonzero(is_new & (affinity[waiting.pop()] > 0))
            is_new[reached] = False
            waiting += reached.tolist()
    return count
