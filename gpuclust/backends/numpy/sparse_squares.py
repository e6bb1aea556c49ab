"""Squared distances from sparse rows to dense centres."""

import numpy as np
from scipy.sparse import csr_array

from gpuclust._arrays import spans
from gpuclust.backends.expansion import SPARSE_TRUSTED_SHARE
from gpuclust.backends.protocol import Csr, SparseTargets

_DENSE_VALUES, _DOUBTED_PAIRS = 1 << 18, 1 << 12


def sparse_squares(rows: Csr, centres: SparseTargets, labels: np.ndarray | None) -> np.ndarray:
    first, last = rows.starts[[0, -1]]
    entries = rows.values[first:last], rows.columns[first:last], rows.starts - first
    matrix = csr_array(entries, (len(rows.norms), len(centres.columns)))
    if labels is None:
        norms, products = rows.norms[:, None] + centres.norms, matrix @ centres.columns
    else:
        norms = rows.norms + centres.norms[labels]
        products = _row_sums(matrix, matrix.data * _facing(matrix, centres, labels))
    squares = norms - 2 * products
    doubted = np.nonzero(squares < SPARSE_TRUSTED_SHARE * norms)
    for part in spans(len(doubted[0]), _DOUBTED_PAIRS):
        pairs = tuple(index[part] for index in doubted)
        others = pairs[1] if labels is None else labels[pairs]
        squares[pairs] = _from_differences(matrix[pairs[0]], centres, others)
    return squares


def _from_differences(matrix: csr_array, centres: SparseTargets, labels: np.ndarray) -> np.ndarray:
    facing = _facing(matrix, centres, labels)
    squares = _row_sums(matrix, np.square(matrix.data - facing))
    # Only a centre with values in other columns needs the whole row.
    uncovered = np.flatnonzero(_row_sums(matrix, facing != 0) < centres.n_nonzero[labels])
    for part in spans(len(uncovered), _DENSE_VALUES // matrix.shape[1]):
        own = uncovered[part]
        squares[own] = np.square(matrix[own].toarray() - centres.columns.T[labels[own]]).sum(axis=1)
    return squares


def _facing(matrix: csr_array, centres: SparseTargets, labels: np.ndarray) -> np.ndarray:
    """For each entry, the value of its row's centre in its column."""
    return centres.columns[matrix.indices, labels.repeat(np.diff(matrix.indptr))]


def _row_sums(matrix: csr_array, terms: np.ndarray) -> np.ndarray:
    n_rows = matrix.shape[0]
    sums = np.bincount(np.arange(n_rows).repeat(np.diff(matrix.indptr)), terms, n_rows)
    return sums.astype(np.float64, copy=False)
